import { createCrl, createCwt, createRequest, createSign1, generateKey, issueCertificate, toPem } from 'cose-c509';

// These three certificates are those of Appendix A of draft-ietf-cose-cbor-encoded-cert-17.

const A1 = `
  308201383081dea003020102020301f50d300a06082a8648ce3d04030230163114301206035504030c0b5246432074657374204341301e17
  0d3233303130313030303030305a170d3236303130313030303030305a30223120301e06035504030c1730312d32332d34352d46462d4645
  2d36372d38392d41423059301306072a8648ce3d020106082a8648ce3d03010703420004b1216ab96e5b3b3340f5bdf02e693f16213a0452
  5ed44450b1019c2dfd3838abac4e14d86c0983ed5e9eef2448c6861cc406547177e6026030d051f7792ac206a30f300d300b0603551d0f04
  0403020780300a06082a8648ce3d0403020349003046022100d4320b1d6849e309219d30037e138166f2508247dddae76cceea55053c108e
  90022100d551f6d60106f1abb484cfbe6256c178e4ac3314ea19191e8b607da5ae3bda16`;

const A1_NATIVE = `
  024301f50d006b52464320746573742043411a63b0cd001a6955b900d830460123456789ab01582102b1216ab96e5b3b3340f5bdf02e693f
  16213a04525ed44450b1019c2dfd3838ab015840eb0d472731f689bc00f5880b12c68b3f9fd38b23fadfca20950f3f241b60a202579cac28
  cd3b7494d5fa5d8bbab4600357e550ab9fa9a65d9ba2b3b82e668cc6`;

const A2 = `
  3082023d308201e2a00302010202087e7661d7b54e4632300a06082a8648ce3d040302305d310b3009060355040613025553310b30090603
  5504080c02434131143012060355040a0c0b4578616d706c6520496e6331163014060355040b0c0d63657274696669636174696f6e311330
  1106035504030c0a3830322e3141522043413020170d3139303133313131323931365a180f39393939313233313233353935395a305c310b
  3009060355040613025553310b300906035504080c024341310b300906035504070c024c4131143012060355040a0c0b6578616d706c6520
  496e63310c300a060355040b0c03496f54310f300d060355040513065774313233343059301306072a8648ce3d020106082a8648ce3d0301
  0703420004c8b421f11c25e47e3ac57123bf2d9fdc494f028bc351cc80c03f150bf50cff958d75419d81a6a245dffae790be95cf75f602f9
  152618f816a2b23b5638e59fd9a3818a30818730090603551d1304023000301d0603551d0e0416041496600d8716bf7fd0e752d0ac760777
  ad665d02a0301f0603551d2304183016801468d16551f951bfc82a431d0d9f08bc2d205b1160300e0603551d0f0101ff0404030205a0302a
  0603551d1104233021a01f06082b06010505070804a013301106092b06010401b43b0a01040401020304300a06082a8648ce3d0403020349
  003046022100c0d81996d2507d693f3c48eaa5ee9491bda6db214099d98117c63b361374cd86022100a774989f4c321a5cf25d832a4d336a
  08ad67df20f1506421188a0ade6d349236`;

// The others are made when they are asked for, so that they are valid today. Their keys are thrown away.

async function issue(profile, subject, issuer, format) {
  const key = await generateKey('ES256');
  const certificate = await issueCertificate({ profile, subject, key, issuer, format });
  return {
    key,
    chain: issuer ? [certificate, ...issuer.chain.filter((each) => each.issuer !== each.subject)] : [certificate],
  };
}

const underSampleRoot = (format, make) => async () => {
  const root = await issue('root', 'CN=Sample Root', undefined, format);
  const ca = await issue('intermediate', 'CN=Sample Factory CA', root, format);
  const identity = await issue('device', 'CN=sensor 7', ca, format);
  return { file: await make(identity, ca), root: root.chain[0].bytes };
};

function crlOf({ chain: [certificate] }, issuer) {
  const nextUpdate = new Date(Date.now() + 7 * 86_400_000);
  return createCrl({ issuer, revoked: [{ certificate, reason: 'keyCompromise' }], number: 1, nextUpdate });
}

/** Each gives a `file`, and may give the `root` to check it against. */
export const samples = {
  'IEEE 802.1AR': () => ({ file: A2 }),
  'RFC 7925': () => ({ file: A1 }),
  'Native C509': () => ({ file: A1_NATIVE }),
  Chain: underSampleRoot('x509', ({ chain }) => toPem(chain)),
  'Signed message': underSampleRoot('c509', (identity) =>
    createSign1(new TextEncoder().encode('21.5 °C'), { identity }),
  ),
  CWT: underSampleRoot('c509', (identity) =>
    createCwt({ iss: 'CN=sensor 7', aud: 'coap://gateway.example' }, { identity, expiresIn: '1h' }),
  ),
  CRL: underSampleRoot('x509', crlOf),
  Request: underSampleRoot('c509', async ({ key }) => (await createRequest({ key, subject: 'CN=sensor 8' })).bytes),
};
