import { PEER_OPTIONS } from '../headers/options.js';
import { assertObject } from '../support/arguments.js';
import { optionNames, type Vocabulary } from '../support/option-names.js';
import { snapshot } from '../support/snapshot.js';
import type { EdhocOptions, InitiatorOptions, ResponderOptions } from './options.js';

type Name = keyof (InitiatorOptions & ResponderOptions);

/** Both roles take them all, so that one object can configure both. */
export const EDHOC_OPTIONS: readonly string[] = [
  ...PEER_OPTIONS,
  ...(['identity', 'unsafeForTracesOnly'] satisfies Name[]),
  ...(['trustedCcs', 'authorize', 'allowOwnIdentity', 'onUnverified', 'handledEad', 'peerRevision'] satisfies Name[]),
  ...(['method', 'methods', 'suites', 'peerSuites', 'connectionId', 'message4', 'padTo'] satisfies Name[]),
  ...(['ead1', 'ead2', 'ead3', 'ead4', 'thumbprintAlgorithm', 'c509Credential'] satisfies Name[]),
];

/** An identity is read before the call returns. Its private key may be a plain object, which must not be copied. */
const LIVE = ['identity', 'known', 'unsafeForTracesOnly'];
const COPIED = new Set(EDHOC_OPTIONS.filter((name) => !LIVE.includes(name)));

/** What narrows a handshake alone. Elsewhere, as in an HTTP request, `method` is an unrelated word. */
export const EDHOC_DEMANDS: Vocabulary = {
  suites: ['cipherSuites', 'allowedSuites'],
  methods: ['allowedMethods', 'authenticationMethods'],
  trustedCcs: [],
  peerRevision: [],
  message4: ['requireMessage4'],
};

export const EDHOC_ADVICE = {
  externalAad: 'EDHOC has no external AAD, so send the data in an EAD item',
  requireSender: 'every peer is authenticated, so leave that out',
};

/** A spread that also keeps inherited options, such as the methods of a class. */
export function withInherited<Options extends object>(options: Options): Options {
  const own = { ...options };
  if (Object.getPrototypeOf(options) === Object.prototype) return own;
  for (const name of EDHOC_OPTIONS) {
    const value: unknown = Reflect.get(options, name);
    if (value !== undefined) Reflect.set(own, name, typeof value === 'function' ? value.bind(options) : value);
  }
  return own;
}

/**
 * Makes the first step of `initiate` or `respond`. It refuses a demand that would be skipped, and gives the options as
 * they are at the call, since the peer is judged by them a message later.
 */
export function optionsReader(caller: string): <Options extends EdhocOptions>(options: Options) => Options {
  const checks = [
    optionNames(caller, EDHOC_OPTIONS, EDHOC_ADVICE),
    optionNames(caller, EDHOC_OPTIONS, EDHOC_ADVICE, EDHOC_DEMANDS),
  ];
  return (options) => {
    assertObject(options, 'options');
    for (const check of checks) check(options);
    const own = withInherited(options);
    for (const name in own) {
      // Limits that are frozen may be resolved ones, which are known by their identity.
      const isFixed = name === 'limits' && Object.isFrozen(own.limits);
      if (!isFixed && COPIED.has(name)) own[name] = snapshot(own[name]);
    }
    return own;
  };
}
