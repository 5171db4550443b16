// What the other packages may use of this one, as '#ractor'. Users never see it.
import './index.js';

export { kept } from './handles/endpoint.js';
export { Mailbox, mailboxes } from './ports/mailbox.js';
export { PortHandle } from './ports/port-handle.js';
export { handleOf, mainRactor } from './ractors/current.js';
export { LocalRactor, localRactors } from './ractors/local-ractor.js';
export { RactorHandle } from './ractors/ractor-handle.js';
