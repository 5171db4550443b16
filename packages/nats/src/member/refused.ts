/**
 * - refused: the service threw this, and `detail` is its to choose
 * - unserved: the member has no such service
 * - absent: nobody listens on the subject
 * - offline: this member has no connection
 * - foreign: the member speaks another version, which is in `detail`
 */
export type Why = 'refused' | 'unserved' | 'absent' | 'offline' | 'foreign';

const REASONS: Record<Why, string> = {
  refused: 'the member refused it',
  unserved: 'the member does not serve that name',
  absent: 'the member is not connected to NATS',
  offline: 'there is no connection to NATS',
  foreign: 'the member runs a version of manycore with another wire format: give every member the same version',
};

/** A call has certainly not run. It is no `Error`: refusals are routine, and none may be taken for a body's failure. */
export class Refused {
  constructor(
    readonly detail?: unknown,
    readonly why: Why = 'refused',
  ) {}

  get message(): string {
    return REASONS[this.why];
  }
}
