import { createHash } from 'node:crypto';
import { createTrustStore, defaultLimits } from '../../../src/entries/index.js';
import { addContext, loadContext } from '../../../src/entries/oscore.js';
import { decodePeer, encodePeer } from '../../../src/gateway/peers/peer.js';
import { decodeContext, encodeContext } from '../../../src/oscore/stored-context.js';
import { openFileStore } from '../../../src/stores/file.js';
import { hex } from '../../helpers/bytes.js';
import { get, parameterPair } from '../../helpers/oscore.js';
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
