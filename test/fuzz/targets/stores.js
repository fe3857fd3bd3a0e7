import { createHash } from 'node:crypto';
import { decodeSequence, encodeSequence } from '../../../src/cbor/index.js';
import { initiate, respond } from '../../../src/entries/edhoc.js';
import { createTrustStore, defaultLimits } from '../../../src/entries/index.js';
import { addContext, createContext, loadContext } from '../../../src/entries/oscore.js';
import { decodePeer, encodePeer } from '../../../src/gateway/peers/certificate-peer.js';
import { decodeContext, encodeContext } from '../../../src/oscore/stored-context.js';
import { openFileStore } from '../../../src/stores/file.js';
import { resumeHandshake } from '../../../src/stores/handshakes.js';
import { createMemoryStore } from '../../../src/stores/memory.js';
import { createRedisStore } from '../../../src/stores/redis/store.js';
import { CoseC509Error } from '../../../src/support/errors.js';
import { hex } from '../../helpers/bytes.js';
import { content, get, parameterPair } from '../../helpers/oscore.js';
import { concat } from '../engine/structure.js';
import { disk } from '../stand-ins/disk.js';
import { party, root } from './material.js';

const { client, server } = parameterPair({ idContext: hex('37cb') });

/** The input is the value of a record, in any store. */
export async function records() {
  const { chain } = await party('peer');
  const trust = createTrustStore({ anchors: [root.certificate] });
  const peer = encodePeer({ certificates: chain });
  return {
    seeds: [encodeContext(client), encodeContext({ ...server, aead: 3, hkdf: 'SHA-384' }, peer)],
    run(value) {
      const stored = decodeContext({ key: 'a', value }).peer;
      if (stored !== null) decodePeer(stored, trust, defaultLimits);
    },
  };
}

/** The input is a suspended handshake, which then gets the message that one of the seeds waited for. */
export async function suspended() {
  const trust = createTrustStore({ anchors: [root.certificate] });
  const [own, peer] = await Promise.all(
    ['one', 'other'].map(async (name) => ({ identity: await party(name), trust, message4: true })),
  );
  const [first, last] = [await initiate(own), await initiate(own)];
  const message2 = (await respond(first.message1, peer)).message2;
  const confirmer = await respond(last.message1, peer);
  const { message4 } = await confirmer.finish((await last.finish(confirmer.message2)).message3);
  const caller = await initiate(peer);
  const responder = await respond(caller.message1, own);
  const { message3 } = await caller.finish(responder.message2);
  return {
    seeds: [first, responder, last].map((handshake) => handshake.suspend().value),
    async run(value) {
      const store = createMemoryStore();
      await store.add({ key: 'handshake:a', instance: 'one', value, expires: new Date('2100-01-01'), pending: true });
      const handshake = await resumeHandshake(store, 'a', own).catch((error) => {
        if (!/^the handshake began with/.test(error.message)) throw error;
      });
      if (handshake?.role === 'responder') await handshake.finish(message3);
      else if (handshake?.peerConnectionId) await handshake.confirm(message4);
      else await handshake?.finish(message2);
    },
  };
}

/** The input is a file of the file store without its checksum: a context, or the replay windows. */
export async function storeFiles() {
  const first = await openFileStore('store');
  const sender = await addContext(first, 'client', client);
  const request = (await sender.protectRequest(get())).message;
  await sender.delete();
  await addContext(first, 'server', { ...server, expires: new Date('2100-01-01') });
  await first.close();
  const files = [...disk];
  const contextFile = files.find(([name]) => name !== 'windows')[0];
  return {
    seeds: files.map(([, bytes]) => bytes.subarray(0, -32)),
    async run(input) {
      disk.clear();
      for (const [name, bytes] of files) disk.set(name, bytes);
      // After the format's name and version, the windows have an array where a context has its key.
      disk.set(
        input[17] >> 5 === 4 ? 'windows' : contextFile,
        concat(input, createHash('sha256').update(input).digest()),
      );
      const store = await openFileStore('store');
      try {
        await (await loadContext(store, 'server'))?.unprotectRequest(request);
      } finally {
        await store.close();
      }
    },
  };
}

/** The input is a CBOR sequence: the replies of Redis to one command after another. A map stands for an error. */
export async function redisReplies() {
  const request = createContext({ ...client, state: 'new' }).protectRequest(get()).message;
  const value = Buffer.from(encodeContext(server)).toString('base64');
  const found = (expiry, owner) => ['instance', value, expiry, owner, ''];
  const evicted = [['cose-c509:v1:record:b', 'instance', '=owner']];
  const noScript = new Map([[0, 'NOSCRIPT No matching script']]);
  return {
    seeds: [
      [1, 'ab 1', evicted, found('+inf', ''), 1, 7, 1],
      [noScript, 0, 'ab 1', 0, found('4102444800000', '=owner'), found('4102444800000', ''), 0],
      [1, 'ab 1', -1, found('+inf', ''), 1, -1],
    ].map((replies) => encodeSequence(replies)),
    async run(input) {
      const replies = decodeSequence(input);
      const store = createRedisStore({
        async sendCommand() {
          const reply = replies.shift();
          if (reply instanceof Map) throw new Error(typeof reply.get(0) === 'string' ? reply.get(0) : '');
          return reply;
        },
      });
      const goOn = (error) => (error instanceof CoseC509Error ? undefined : Promise.reject(error));
      await store.claim({ key: 'a', instance: 'instance' }, new Date('2100-01-01'), 'address').catch(goOn);
      await addContext(store, 'a', server).catch(goOn);
      const context = await loadContext(store, 'a');
      await (await context?.unprotectRequest(request))?.protectResponse(content('x'), { partialIv: true });
      await context?.delete();
    },
  };
}
