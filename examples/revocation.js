// A gateway keeps its peers' paths and judges them again on each request, so a revocation takes effect at once.
// It has two sources of status: a CRL from an X.509 CA, and its own deny list for natively signed devices.

import {
  createTrustStore,
  generateKey,
  issueCertificate,
  PathError,
  parseCertificate,
  revalidatePath,
  toC509,
  validatePath,
} from 'cose-c509';

// Made with `openssl ca`. The CRL lists the meter, and so revokes it although it is long stale.
const factoryRoot = parseCertificate(`-----BEGIN CERTIFICATE-----
MIIBZzCCAQ2gAwIBAgICEAEwCgYIKoZIzj0EAwIwKTEQMA4GA1UECgwHRXhhbXBs
ZTEVMBMGA1UEAwwMRmFjdG9yeSBSb290MCAXDTI1MDEwMTAwMDAwMFoYDzk5OTkx
MjMxMjM1OTU5WjApMRAwDgYDVQQKDAdFeGFtcGxlMRUwEwYDVQQDDAxGYWN0b3J5
IFJvb3QwWTATBgcqhkjOPQIBBggqhkjOPQMBBwNCAASfiLMwEHiMdP0XSOjIwO6U
TAoc1u44JJYIfkXxUEEpamFNFZmVGI78yeXwGPo4vNHLpkCUuL86dMQ6Ag6I7nyd
oyMwITAPBgNVHRMBAf8EBTADAQH/MA4GA1UdDwEB/wQEAwIBBjAKBggqhkjOPQQD
AgNIADBFAiEA2gJ8S0nFkeQTDLWZeww/p00e9eGVZbJnrjeI83H4HpkCIBcXjM6a
DUnnZ9eb2PTTH/ZvGJfseH1FXxPKG9hyoDs9
-----END CERTIFICATE-----`);
const meter = toC509(
  parseCertificate(`-----BEGIN CERTIFICATE-----
MIIBUDCB+KADAgECAgIQAjAKBggqhkjOPQQDAjApMRAwDgYDVQQKDAdFeGFtcGxl
MRUwEwYDVQQDDAxGYWN0b3J5IFJvb3QwIBcNMjUwMTAxMDAwMDAwWhgPOTk5OTEy
MzEyMzU5NTlaMCUxEDAOBgNVBAoMB0V4YW1wbGUxETAPBgNVBAMMCG1ldGVyIDEy
MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAETkbWjuCCLbkJOUYbS/esSif4MsfE
zpbn0T9OUIqB8hOUDt9TmnCOLgajCpRBeKAFTfBptnlT7sv6kyh/xqVKgaMSMBAw
DgYDVR0PAQH/BAQDAgeAMAoGCCqGSM49BAMCA0cAMEQCIEvpshQX0OBNeUS7YMg0
lX5RsJ9gvjpk4IaRrsIvmEVsAiAVudil4qzg0EtsIewKVlDK+MhZ+zUJsrLUeIzM
J+AU0A==
-----END CERTIFICATE-----`),
);
const crl = `-----BEGIN X509 CRL-----
MIHmMIGNAgEBMAoGCCqGSM49BAMCMCkxEDAOBgNVBAoMB0V4YW1wbGUxFTATBgNV
BAMMDEZhY3RvcnkgUm9vdBcNMjUwNjAxMDAwMDAwWhcNMjUwNzAxMDAwMDAwWjAj
MCECAhACFw0yNTA2MDEwMDAwMDBaMAwwCgYDVR0VBAMKAQGgDjAMMAoGA1UdFAQD
AgEBMAoGCCqGSM49BAMCA0gAMEUCIQCcalrtEhUwAC1O5sSWsyxeo7aPwMluyKdu
MctrKaZxyQIgIKCfufQuNMO0U1xLyj/ZAkbVBICAJSGfS4TFK1PcAyw=
-----END X509 CRL-----`;

const rootKey = await generateKey('ES256');
const root = await issueCertificate({ profile: 'root', subject: 'CN=Site Root,O=Example', key: rootKey });
const sensor = await issueCertificate({
  profile: 'device',
  subject: 'CN=sensor 7,O=Example',
  key: await generateKey('ES256'),
  issuer: { key: rootKey, chain: [root] },
});

const denied = new Set();
const idOf = ({ issuer, serialNumber }) => `${issuer} ${serialNumber}`;
const trust = createTrustStore({ anchors: [factoryRoot, root] });
const options = { trust, checkRevocation: (certificate) => (denied.has(idOf(certificate)) ? 'revoked' : 'unknown') };
const peers = [await validatePath(meter, options), await validatePath(sensor, options)];

async function serveAll(event) {
  console.log(event);
  for (const path of peers) {
    try {
      await revalidatePath(path, options);
      console.log(`  served  ${path.certificates[0].subject}`);
    } catch (error) {
      if (!(error instanceof PathError)) throw error;
      console.log(`  refused ${error.certificate.subject}: ${error.code}, ${error.actual}`);
    }
  }
}

await serveAll('Both peers have connected.');
trust.replaceCrls(crl);
await serveAll("The factory's CRL has arrived.");
denied.add(idOf(sensor));
await serveAll('The sensor is on the deny list.');
