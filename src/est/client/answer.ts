// Nothing that the server sends is taken on trust: it becomes an identity only through the client's own anchors.

import {
  type Certificate,
  type DeviceUsage,
  formatName,
  type Name,
  parseCertificates,
  toC509,
  toX509,
} from '../../certificate/index.js';
import type { CoapResponse } from '../../coap/client/client.js';
import type { PublicKey } from '../../crypto/index.js';
import { PathError, type PathOptions, validatePath } from '../../path/index.js';
import { nameKey } from '../../path/names/distinguished.js';
import { CoseC509Error, unlessRefused } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import { KEY_USAGE_FOR } from '../usage.js';
import { ask, EnrolmentError, type Session } from './exchange.js';

/** application/multipart-core, in which a server may send references in place of the certificate. */
const MULTIPART = 62;

export interface Expected {
  readonly key: PublicKey;
  /** Empty if the server chooses. */
  readonly subject: Name;
  readonly usage: DeviceUsage | undefined;
  /** Issuers that the device has already. */
  readonly issuers: readonly Certificate[];
  readonly rules: PathOptions;
}

function certificatesIn({ payload, contentFormat }: CoapResponse, { limits }: PathOptions): Certificate[] {
  if (contentFormat !== MULTIPART) return parseCertificates(payload, { limits });
  throw new CoseC509Error(
    'input-wrong-kind',
    'The server sent a reference: give contentFormats to ask for the certificate',
  );
}

function ownCertificate(certificates: readonly Certificate[], { key, subject }: Expected): Certificate {
  const own = certificates.find(({ publicKey }) => publicKey.equals(key));
  if (own === undefined) throw new CoseC509Error('key-mismatch', 'The server sent a certificate for another key');
  if (subject.length === 0 || nameKey(own.subjectName) === nameKey(subject)) return own;
  const names = `${quote(own.subject)}, not for ${quote(formatName(subject))}`;
  throw new CoseC509Error('name-mismatch', `The server sent a certificate for ${names}`);
}

/** The new certificate and its issuers below the anchor, in its own format where they have it. */
export async function chainFrom(response: CoapResponse, expected: Expected, session: Session): Promise<Certificate[]> {
  const { usage, issuers, rules } = expected;
  const sent = certificatesIn(response, rules);
  const own = ownCertificate(sent, expected);
  const convert = own.format === 'c509' ? toC509 : toX509;
  const validate = async (more: readonly Certificate[]): Promise<Certificate[]> => {
    const intermediates = [...sent.filter((other) => other !== own), ...more];
    const path = await validatePath(own, { ...rules, intermediates, keyUsage: usage && KEY_USAGE_FOR[usage] });
    return path.certificates.map((each) =>
      each.format === own.format ? each : (unlessRefused(() => convert(each)) ?? each),
    );
  };
  try {
    return await validate(issuers);
  } catch (error) {
    if (!(error instanceof PathError)) throw error;
    // Without Accept, so that a CA that has no X.509 form can answer too.
    const crts = await ask(session, 'crts', {}).catch((failure: unknown) => {
      throw failure instanceof EnrolmentError && failure.retryAfter === undefined ? error : failure;
    });
    return validate(certificatesIn(crts, rules));
  }
}
