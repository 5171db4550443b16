// Every handler and hook of this package, in the order in which they are called.
import { boot as bootRuntime, inventories } from '#runtime:basics';
import { Kind, onMessage } from '#runtime:calls';
import { registerErrorClass, registerSendable } from '#runtime:codec';
import { Counted, isMainNode, isTaken, releaseOrphansBy } from '#runtime:memory';
import { onNodeLost } from '#runtime:workers';
import { refreshSlot } from './descriptors/descriptor.js';
import { discardOrphan } from './descriptors/in-messages.js';
import { receiveSlotChange, recoverRowOf, watchSlots } from './descriptors/own-row.js';
import { EOFError, IOError } from './errors.js';
import { descriptorInventory } from './handles/inventory.js';
import { bufferSendable } from './handles/io-buffer.js';
import { ioSendable } from './handles/sending.js';

export function boot(): void {
  bootRuntime();
  registerErrorClass(IOError);
  registerErrorClass(EOFError);
  registerSendable(ioSendable);
  registerSendable(bufferSendable);
  inventories.push(descriptorInventory);

  watchSlots(refreshSlot);
  onMessage(Kind.Io, receiveSlotChange);
  releaseOrphansBy(Counted.Descriptor, discardOrphan);
  // Only the main thread is sure to outlive every worker.
  if (isMainNode) onNodeLost((node) => void (isTaken('io') && recoverRowOf(node)));
}
