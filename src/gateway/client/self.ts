import type { EdhocProfile } from '../profile.js';

/** Under this key, a client tells enrolment who it is and whom it trusts. */
export const SELF = Symbol('self');

export interface ClientSelf {
  /** The one in force. */
  profile(): EdhocProfile;
  /** Aborted when the client is closed. */
  readonly closed: AbortSignal;
}
