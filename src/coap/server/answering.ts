import { isRequestCode } from '../../coap-message/message.js';
import { sha256 } from '../../crypto/hash.js';
import { assertCallback, assertObject } from '../../support/arguments.js';
import { assertBytes, toLatin1 } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import type { CoapAddress, LinkAddress } from '../exchange.js';
import { type Datagram, decodeDatagram, emptyDatagram, encodeDatagram } from '../udp/datagram.js';
import type { Link } from '../udp/endpoint.js';
import type { Dispatcher } from './dispatcher.js';

/** Where a datagram has come from, on a link of the application's own. */
export interface HandleOptions {
  /** The link's name for the sender, such as a DevEUI. It owns a share of the tables, and is `remote.address`. */
  readonly from: string;
  /** Sends the same device a datagram that it has not just asked for. Without it, nothing can be observed. */
  readonly send?: ((datagram: Uint8Array) => unknown) | undefined;
}

/** With a space, which the name of no socket has. */
function addressOf(from: string): LinkAddress {
  const key = `link ${from}`;
  return { key, remote: Object.freeze({ address: from, port: 0 }), owner: { owner: key, member: key, stranger: true } };
}

const bytesOf = (answer: string): Uint8Array | undefined =>
  answer === '' ? undefined : new Uint8Array(Buffer.from(answer, 'latin1'));

/** A link on which each datagram has one answer at most, which is given to whoever brought the datagram. */
export class AnsweringLink {
  readonly #dispatcher: Dispatcher;
  /** By the `remote` of one call, which is its own object and lives as long as its observation. */
  readonly #senders = new WeakMap<CoapAddress, NonNullable<HandleOptions['send']>>();
  readonly #working = new Map<string, Promise<string>>();
  /** Takes what the message layer says at once to a datagram that is no request. */
  #reflex: { readonly to: LinkAddress; answer?: Uint8Array } | undefined;

  constructor(attach: (link: Link) => Dispatcher) {
    this.#dispatcher = attach((bytes, to, onError) => {
      const copy = new Uint8Array(bytes);
      const send = this.#senders.get(to.remote);
      if (this.#reflex?.to === to) this.#reflex.answer = copy;
      else
        Promise.resolve()
          .then(() => (send ?? cannotSend)(copy))
          .catch((cause: unknown) => onError?.(cause));
    });
  }

  async handle(datagram: Uint8Array, options: HandleOptions): Promise<Uint8Array | undefined> {
    assertBytes(datagram, 'datagram');
    assertObject(options, 'options');
    const { from: name, send } = options;
    if (typeof name !== 'string' || name === '') throw new TypeError("from must be the link's name for the sender");
    assertCallback(send, 'send');
    const from = addressOf(name);
    if (send !== undefined) this.#senders.set(from.remote, send);
    const bytes = new Uint8Array(datagram);
    const decoded = unlessRefused(() => decodeDatagram(bytes));
    const isRequest = (decoded?.type === 'CON' || decoded?.type === 'NON') && isRequestCode(decoded.message.code);
    if (!isRequest) return this.#react(bytes, from);

    const { endpoint } = this.#dispatcher;
    endpoint.trace('received', bytes, from, false);
    // A device keeps its name when it restarts, and may begin with the same message ID. So all the bytes must agree.
    const id = [from.key, toLatin1(sha256(bytes).subarray(0, 16))].join(' ');
    const known = this.#working.get(id) ?? endpoint.duplicates.find(id)?.answer;
    const answer = bytesOf(await (known ?? this.#serve(id, decoded, bytes.length, from, send !== undefined)));
    if (answer !== undefined) endpoint.trace('sent', answer, from, known !== undefined);
    return answer;
  }

  #react(bytes: Uint8Array, from: LinkAddress): Uint8Array | undefined {
    const outer = this.#reflex;
    const reflex: typeof outer = { to: from };
    this.#reflex = reflex;
    try {
      this.#dispatcher.endpoint.receive(bytes, from);
      return reflex.answer;
    } finally {
      this.#reflex = outer;
    }
  }

  #serve(id: string, request: Datagram, length: number, from: LinkAddress, canSend: boolean): Promise<string> {
    const { duplicates } = this.#dispatcher.endpoint;
    const { messageId, token } = request;
    const receipt = duplicates.begin(id, length);
    const answer = (datagram: Datagram): void => {
      receipt.answer = encodeDatagram(datagram).toString('latin1');
    };
    let finish = (_answer: string): void => {};
    const answered = new Promise<string>((resolve) => {
      finish = resolve;
    });
    this.#working.set(id, answered);
    this.#dispatcher.receive({
      ...request,
      from,
      length,
      hasOneAnswer: true,
      isUnreachable: !canSend,
      // A non-confirmable response takes the ID of its request: processes that share a link share no counter.
      acknowledge: (message) =>
        message && answer({ type: request.type === 'CON' ? 'ACK' : 'NON', messageId, token, message }),
      reject: () => answer(emptyDatagram('RST', messageId)),
      release: (owner, response) => {
        if (this.#working.get(id) !== answered) return;
        this.#working.delete(id);
        duplicates.finish(id, owner, response);
        finish(receipt.answer);
      },
    });
    return answered;
  }
}

function cannotSend(): never {
  throw new Error('the link only answers: give send to handle');
}
