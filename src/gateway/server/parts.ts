import type { Settings } from '../../coap/settings.js';
import type { Emit } from '../events.js';
import type { PeerContexts } from '../peers/contexts.js';
import type { Judge } from '../peers/judge.js';
import type { SharedState } from '../sharing/shared-state.js';
import type { Locator } from './locator.js';
import type { Outcomes } from './stats.js';

/** What the parts of a server share. */
export interface ServerParts {
  readonly contexts: PeerContexts;
  readonly judge: Judge;
  readonly settings: Settings;
  readonly emit: Emit;
  readonly locator: Locator;
  /** With `shareHandshakes`. */
  readonly shared?: SharedState | undefined;
  readonly outcomes: Outcomes;
  /** Passes a fault of our own to `onError`. */
  readonly report: (error: unknown) => void;
}
