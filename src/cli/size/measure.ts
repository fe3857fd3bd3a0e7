import { createCcs, type EdhocMethod, initiate, respond } from '../../entries/edhoc.js';
import {
  CoseC509Error,
  createSign1,
  type ErrorCode,
  type Identity,
  type Limits,
  type PrivateKey,
  type SendForm,
  type ThumbprintAlgorithm,
} from '../../entries/index.js';

/** What the messages hold besides the credential. */
export interface Setting {
  readonly payload: Uint8Array;
  readonly uri: string;
  readonly kid: Uint8Array;
  readonly limits: Limits;
  /** Of the type of the chain's key, for the other side of a handshake. */
  readonly peerKey: PrivateKey;
}

/** One way to prove an identity. */
export interface Way {
  readonly protocol: 'COSE_Sign1' | 'EDHOC';
  readonly method?: EdhocMethod;
  readonly send: SendForm;
  readonly thumbprintAlgorithm?: ThumbprintAlgorithm;
}

export const WAYS: readonly Way[] = [
  { protocol: 'COSE_Sign1', send: 'chain' },
  { protocol: 'COSE_Sign1', send: 'bag' },
  { protocol: 'COSE_Sign1', send: 'uri', thumbprintAlgorithm: 'SHA-256' },
  { protocol: 'COSE_Sign1', send: 'thumbprint', thumbprintAlgorithm: 'SHA-256' },
  { protocol: 'COSE_Sign1', send: 'thumbprint', thumbprintAlgorithm: 'SHA-256/64' },
  { protocol: 'COSE_Sign1', send: 'kid' },
  ...([0, 3] as const).flatMap((method): Way[] => [
    { protocol: 'EDHOC', method, send: 'chain' },
    { protocol: 'EDHOC', method, send: 'bag' },
    { protocol: 'EDHOC', method, send: 'uri', thumbprintAlgorithm: 'SHA-256/64' },
    { protocol: 'EDHOC', method, send: 'thumbprint', thumbprintAlgorithm: 'SHA-256/64' },
    { protocol: 'EDHOC', method, send: 'kid' },
  ]),
];

/** Each side's message is written in a handshake with a stand-in peer, so neither has to trust the chain. */
async function handshake(identity: Identity, way: Way, { peerKey, limits }: Setting): Promise<Uint8Array[]> {
  const { method, thumbprintAlgorithm } = way;
  const ccs = createCcs({ publicKey: peerKey.publicKey, subject: 'peer' });
  const common = { method, thumbprintAlgorithm, trustedCcs: [ccs], limits };
  const initiator = await initiate({ ...common, identity, connectionId: Uint8Array.of(0) });
  const answer = { ...common, connectionId: Uint8Array.of(1) };
  const own = await respond(initiator.message1, { ...answer, identity });
  const peer = await respond(initiator.message1, { ...answer, identity: { key: peerKey, ccs } });
  const { message3 } = await initiator.finish(peer.message2);
  return [initiator.message1, own.message2, message3];
}

const RULED_OUT: readonly ErrorCode[] = ['key-mismatch', 'algorithm-unsupported', 'not-convertible'];

/** The bytes of each message, or `undefined` if the key or its key usage rules this way out. */
export async function measure(standIn: Identity, way: Way, setting: Setting): Promise<number[] | undefined> {
  const { payload, uri, kid, limits } = setting;
  const identity = { ...standIn, send: way.send, uri, kid };
  const usage = standIn.chain[0]?.extension('keyUsage');
  try {
    if (way.protocol === 'EDHOC') return (await handshake(identity, way, setting)).map(({ length }) => length);
    if (usage?.some((bit) => bit === 'digitalSignature' || bit === 'nonRepudiation') === false) return undefined;
    return [(await createSign1(payload, { identity, thumbprintAlgorithm: way.thumbprintAlgorithm, limits })).length];
  } catch (error) {
    if (error instanceof CoseC509Error && RULED_OUT.includes(error.code)) return undefined;
    throw error;
  }
}

export const sum = (numbers: readonly number[]): number => numbers.reduce((total, each) => total + each, 0);
