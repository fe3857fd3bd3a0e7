import { BlockwiseServer } from '../../coap/blockwise/server.js';
import { AddressVerifier } from '../../coap/echo.js';
import {
  hasOption,
  isProtected,
  type Reply,
  type RequestLayer,
  type Source,
  statusReply,
} from '../../coap/exchange.js';
import { screenRequest } from '../../coap/options.js';
import { parsePath, textOptions } from '../../coap/path.js';
import {
  type CoapHandler,
  type CoapRequest,
  type HandlerRunner,
  optionRefusal,
  SERVES,
  type SelectiveHandler,
} from '../../coap/server/handler.js';
import { type CoapMessage, codes, getUintOption, optionNumbers, withoutOptions } from '../../coap-message/message.js';
import { assertCallback, checkFlag } from '../../support/arguments.js';
import { CORE_PATH, edhocLink, formatLink, type Link, parseLinks, withLinks } from '../discovery/discovery.js';
import type { GatewayPeer } from '../peer.js';
import type { EdhocProfile } from '../profile.js';
import { SharedBlocks } from '../sharing/blocks.js';
import { CID_EDHOC_FORMAT, DEFAULT_EDHOC_PATH, EDHOC_FORMAT } from '../wire.js';
import { EdhocServer, startsHandshake } from './edhoc.js';
import { afterEnrolment, type EnrolmentHandler, onlyRenewal, SERVER_CERTIFICATES } from './enrolment.js';
import { OscoreServer } from './oscore.js';
import type { ServerParts } from './parts.js';
import { type ResponseLog, responseLog } from './responses.js';

interface RouterOptions {
  readonly handler: CoapHandler<CoapRequest & { readonly peer: GatewayPeer }>;
  readonly publicHandler?: CoapHandler;
  readonly edhocPath?: string;
  readonly discovery?: boolean;
  readonly verifyAddresses?: boolean;
}

const needsOscore = (request: CoapMessage): boolean => isProtected(request) || hasOption(request, optionNumbers.edhoc);

function hasPath(request: CoapMessage, path: readonly string[]): boolean {
  const segments = textOptions(request, optionNumbers.uriPath);
  return segments.length === path.length && segments.every((segment, index) => segment === path[index]);
}

/** Why a message is not one for the EDHOC resource, as a response code (RFC 9528 A.2). */
function misfitOf(request: CoapMessage): number | undefined {
  if (request.code !== codes.post) return codes.methodNotAllowed;
  // Some clients leave the Content-Format out.
  const format = getUintOption(request, optionNumbers.contentFormat) ?? CID_EDHOC_FORMAT;
  if (format !== CID_EDHOC_FORMAT && request.payload.length > 0) return codes.unsupportedContentFormat;
  const accepted = getUintOption(request, optionNumbers.accept) ?? EDHOC_FORMAT;
  return accepted === EDHOC_FORMAT ? undefined : codes.notAcceptable;
}

/** Sends each request one of three ways: to OSCORE and the handler, to the EDHOC resource, or to the public handler. */
export class Router {
  readonly edhoc: EdhocServer;
  readonly #parts: ServerParts;
  readonly #runner: HandlerRunner;
  readonly #logged: ResponseLog;
  readonly #publicHandler: SelectiveHandler | undefined;
  readonly #edhocPath: readonly string[];
  readonly #corePath: readonly string[] | undefined;
  readonly #enrolmentLinks: readonly Link[];
  readonly #alwaysVerify: boolean;
  readonly #verifier: AddressVerifier;
  // Apart from each other and from the inner blocks, so that strangers cannot push out a peer's transfer.
  readonly #outerBlocks: BlockwiseServer;
  readonly #outer: {
    respond(
      request: CoapMessage,
      source: Source,
      next: (whole: CoapMessage) => Promise<Reply>,
    ): Promise<Reply | undefined>;
  };
  readonly #publicBlocks: BlockwiseServer;
  readonly #oscore: OscoreServer;
  #linked: { readonly profile: EdhocProfile; readonly link: Link } | undefined;

  constructor(
    parts: ServerParts,
    runner: HandlerRunner,
    options: RouterOptions,
    enrolment: EnrolmentHandler | undefined,
  ) {
    const { settings } = parts;
    const { handler, publicHandler } = options;
    assertCallback(publicHandler, 'publicHandler');
    this.#parts = parts;
    this.#runner = runner;
    this.#logged = responseLog(parts);
    this.#publicHandler = publicHandler;
    this.#edhocPath = parsePath(options.edhocPath ?? DEFAULT_EDHOC_PATH, 'edhocPath');
    this.#corePath = checkFlag(options.discovery, 'discovery', true) ? parsePath(CORE_PATH, 'path') : undefined;
    this.#enrolmentLinks = parseLinks(enrolment?.links ?? '');
    this.#alwaysVerify = checkFlag(options.verifyAddresses, 'verifyAddresses');
    this.#verifier = new AddressVerifier(settings);
    const maxRequestBytes = settings.limits.oscoreMessageBytes;
    this.#outerBlocks = new BlockwiseServer(settings, { maxRequestBytes, throttles: false });
    this.#outer = parts.shared ? new SharedBlocks(parts.shared.notes, settings, this.#outerBlocks) : this.#outerBlocks;
    this.#publicBlocks = new BlockwiseServer(settings);
    this.edhoc = new EdhocServer(parts);
    const current = enrolment ? afterEnrolment(enrolment, handler) : handler;
    const expired = enrolment ? onlyRenewal(enrolment) : current;
    const own = () => parts.judge.profile.certified.flatMap(({ chain }) => chain);
    this.#oscore = new OscoreServer(parts, async (request, source, peer, hasExpired) => {
      // A keep-alive has done its work by arriving.
      if (request.code === codes.get && hasPath(request, this.#edhocPath)) {
        parts.outcomes.requests.keepAlive++;
        return statusReply(codes.content);
      }
      const answer = hasExpired ? expired : current;
      const reply = await this.#logged(request, source, peer, () =>
        runner.run(answer, request, source, { peer, [SERVER_CERTIFICATES]: own }),
      );
      // Not the other way round: a stranger must not be able to make a device's download dearer.
      this.#publicBlocks.noteOutcome(request, reply);
      return reply;
    });
  }

  get link(): string {
    return formatLink(this.#link());
  }

  /** Whether a request on a socket that we share is ours. */
  readonly claims = (request: CoapMessage): boolean => needsOscore(request) || hasPath(request, this.#edhocPath);

  readonly route: RequestLayer = (request, source) =>
    needsOscore(request)
      ? this.#outer.respond(request, source, (whole) => this.#oscore.answer(whole, source, this.edhoc))
      : this.#routeUnprotected(request, source);

  /** Call it when the server begins to close. */
  drain(): void {
    this.edhoc.drain();
    this.#oscore.drain();
  }

  close(): void {
    this.edhoc.close();
    this.#oscore.close();
    this.#parts.shared?.notes.close();
    for (const table of [this.#outerBlocks, this.#publicBlocks, this.#verifier]) table.clear();
  }

  async #routeUnprotected(request: CoapMessage, source: Source): Promise<Reply | undefined> {
    const challenge = this.#alwaysVerify ? await this.#challenge(request, source) : undefined;
    if (challenge !== undefined) return challenge;
    if (!hasPath(request, this.#edhocPath)) return this.#answerPublic(request, source);
    return this.#outer.respond(request, source, (whole) => this.#answerEdhoc(whole, source));
  }

  async #answerEdhoc(received: CoapMessage, source: Source): Promise<CoapMessage> {
    // Without the `criticalOptions`, which only the user's handlers act on.
    const request = screenRequest(received, []);
    if (typeof request === 'number') return optionRefusal(request);
    const misfit = misfitOf(request);
    if (misfit !== undefined) return statusReply(misfit);
    if (!startsHandshake(request.payload)) return this.edhoc.answer(request.payload, source);
    // Echo comes first, so that a forged address does not use up the rate of its real owner under load.
    const isBusy = this.edhoc.halfOpen + this.edhoc.waiting >= this.#parts.settings.limits.echoThreshold;
    const challenge = isBusy ? await this.#challenge(request, source) : undefined;
    return challenge ?? source.throttle() ?? this.edhoc.answer(request.payload, source);
  }

  #answerPublic(request: CoapMessage, source: Source): Promise<Reply> {
    const isDiscovery = this.#corePath !== undefined && request.code === codes.get && hasPath(request, this.#corePath);
    const handler: CoapHandler = async (parsed) => {
      const response = await this.#publicHandler?.(parsed);
      if (!isDiscovery) return response ?? { code: '4.01' };
      return withLinks(response, [...this.#enrolmentLinks, this.#link()], parsed.query);
    };
    const answer = (whole: CoapMessage): Promise<Reply> =>
      this.#logged(whole, source, undefined, () => this.#runner.run(handler, whole, source, {}));
    const isServed = this.#publicHandler !== undefined && this.#publicHandler[SERVES]?.(request) !== false;
    if (isServed || isDiscovery) return this.#publicBlocks.respond<never>(request, source, answer);
    // No body is put together for a request that is bound to be refused.
    return answer(withoutOptions(request, optionNumbers.block1, optionNumbers.block2));
  }

  #link(): Link {
    const { profile } = this.#parts.judge;
    if (this.#linked?.profile !== profile) this.#linked = { profile, link: edhocLink(this.#edhocPath, profile) };
    return this.#linked.link;
  }

  async #challenge(request: CoapMessage, source: Source): Promise<CoapMessage | undefined> {
    if (this.#verifier.hasVerified(source)) return undefined;
    const { shared } = this.#parts;
    const challenge = this.#verifier.challenge(request, source, shared && (await source.wait(shared.echoSecret())));
    if (challenge === undefined) return undefined;
    this.#parts.outcomes.handshakes.challenged++;
    this.#parts.emit?.({ type: 'challenge', remote: source.remote });
    return challenge;
  }
}
