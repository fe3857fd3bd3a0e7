import { describe, expect, it } from 'vitest';
import * as oscore from '../../src/entries/oscore.js';
import { createMemoryStore } from '../../src/entries/stores.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { content, get, message, option, parameterPair } from '../helpers/oscore.js';
import { expectOwnership, overwrite } from '../helpers/ownership.js';

const { addContext, contextFromEdhoc, createContext, errorResponse, inspectRequest, loadContext } = oscore;
const parameters = (side) => parameterPair({ idContext: hex('37') })[side];
const request = () => message(0x05, [option(3, 'host'), option(6), option(11, 'path')], 'body');
const notification = () => content('21.5', option(6, hex('01')));
const inMemory = (side) => createContext({ ...parameters(side), state: 'new' });
const sentByClient = () => inMemory('client').protectRequest(request());

async function facts(context) {
  const { senderId, recipientId, idContext } = context;
  return { senderId, recipientId, idContext, sent: (await context.protectRequest(get())).message };
}

const FUNCTIONS = {
  createContext: {
    inputs: () => [{ ...parameters('client'), state: { senderSequenceNumber: 7 }, limits: { oscoreMessageBytes: 99 } }],
    call: createContext,
    outcome: facts,
  },
  contextFromEdhoc: { inputs: () => [{ oscore: parameters('client') }], call: contextFromEdhoc, outcome: facts },
  addContext: {
    inputs: () => [createMemoryStore(), 'a', { ...parameters('client'), expires: new Date('2100-01-01') }],
    call: (store, ...others) => addContext(store, ...others).then((added) => ({ store, added })),
    outcome: async ({ store, added }) => [await facts(added), await facts(await loadContext(store, 'a'))],
  },
  loadContext: {
    async inputs() {
      const store = createMemoryStore();
      await addContext(store, 'a', parameters('client'));
      return [store, 'a', { limits: { oscoreMessageBytes: 99 } }];
    },
    call: loadContext,
    outcome: facts,
  },
  inspectRequest: { inputs: () => [sentByClient().message], call: inspectRequest },
  errorResponse: { inputs: () => ['oscore-replay'], call: errorResponse },
};

describe('what cose-c509/oscore is given, and what it gives', () => {
  it('is tested for every function', () => {
    expect(Object.keys(oscore).sort()).toEqual(
      [...Object.keys(FUNCTIONS), 'OscoreError', 'codes', 'optionNumbers'].sort(),
    );
  });

  it.each(Object.keys(FUNCTIONS))('is not shared by %s', (name) => expectOwnership(FUNCTIONS[name]));
});

describe.each([
  ['in memory', inMemory],
  ['in a store', (side) => addContext(createMemoryStore(), 'a', parameters(side))],
])('a context %s', (_, open) => {
  const verified = async () => (await open('server')).unprotectRequest(sentByClient().message);
  const METHODS = {
    protectRequest: {
      inputs: async () => [await open('client'), request()],
      call: (context, given) => context.protectRequest(given),
      outcome: (sent) => sent.message,
    },
    unprotectRequest: {
      inputs: async () => [await open('server'), sentByClient().message],
      call: (context, given) => context.unprotectRequest(given),
      outcome: (received) => received.message,
    },
    protectResponse: {
      inputs: async () => [(await verified()).protectResponse, notification()],
      call: (protect, given) => protect(given),
    },
    'protectResponse with a Partial IV': {
      inputs: async () => [(await verified()).protectResponse, notification(), { partialIv: true }],
      call: (protect, ...given) => protect(...given),
    },
    unprotectResponse: {
      inputs: async () => [
        await (await open('client')).protectRequest(request()),
        await (await verified()).protectResponse(notification()),
      ],
      call: (sent, given) => sent.unprotectResponse(given),
    },
  };

  it.each(Object.keys(METHODS))('shares nothing in %s', (name) => expectOwnership(METHODS[name]));

  it('goes on when the messages that it gave are overwritten and transferred', async () => {
    const sent = await (await open('client')).protectRequest(request());
    const received = await (await open('server')).unprotectRequest(sent.message);
    overwrite([sent.message, received.message], { detaches: true });
    expect(sent.unprotectResponse(await received.protectResponse(notification())).payload).toEqual(
      notification().payload,
    );
  });
});

it('protects no message that the peer would refuse for its size', () => {
  const { client, server } = parameterPair({ aead: 1 });
  const large = message(0x02, [], new Uint8Array(128 * 1024));
  const open = (side, limits) => createContext({ ...side, state: 'new', limits });
  expect(() => open(client).protectRequest(large)).toThrow(failure('limit-exceeded', /oscoreMessageBytes/));
  const limits = { oscoreMessageBytes: 129 * 1024 };
  const { message: sent } = open(client, limits).protectRequest(large);
  expect(open(server, limits).unprotectRequest(sent).message.payload.length).toBe(128 * 1024);
});
