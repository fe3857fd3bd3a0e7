import type { CallingLink, CoapAddress, Source } from '../../coap/exchange.js';

/** The sequence number of a handshake, which comes before every request of its context. */
export const HANDSHAKE = -1;

/** Where the newest authentic message of a context came from. */
export class Whereabouts {
  key: string;
  remote: CoapAddress;
  /** `undefined` if the link only answers. */
  link: CallingLink | undefined;
  sequenceNumber: number;
  /** In milliseconds since 1970. */
  lastSeen = Date.now();
  /** A call has failed, and nothing has been heard since. */
  isSilent = false;
  /** The store knows that the device is at this server. */
  isPlaced = false;

  constructor({ key, remote, link }: Source, sequenceNumber: number) {
    this.key = key;
    this.remote = remote;
    this.link = link;
    this.sequenceNumber = sequenceNumber;
  }

  /** Takes a request that the replay window has accepted. One that was overtaken, or held back, changes nothing. */
  follow({ key, remote, link }: Source, sequenceNumber: number): void {
    if (sequenceNumber <= this.sequenceNumber) return;
    this.sequenceNumber = sequenceNumber;
    this.heard();
    // Equal objects are not replaced, or each request would leave garbage in the old generation. On a link of the
    // application's own, which has no ports, `remote` stands for the latest `send`.
    if (key === this.key && link === this.link && remote.port !== 0) return;
    this.key = key;
    this.remote = remote;
    this.link = link;
  }

  heard(): void {
    this.lastSeen = Date.now();
    this.isSilent = false;
  }
}
