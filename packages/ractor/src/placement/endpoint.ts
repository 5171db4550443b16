// Ractors and ports as things that can be named in a message. Each node has one handle for each.
//
// The cell owner holds its handle strongly for as long as the cell has references, and then gives the cell back: a handle
// that no other node knows is an ordinary object. Any other node holds one reference, until its handle is collected.
// A Ractor whose cell only its own result names keeps the cell, but is held weakly, or the two would keep each other.
import { referencesTo, releaseCell, releaseSpareReference, retainCell } from '#runtime:calls';
import { allocateCell, CELL_WORDS, cells, cellWords, freeCell } from '#runtime:cells';
import { selfNode } from '#runtime:memory';
import { CellTable } from './cell-table.js';

/** A cell, or a cell and the Ractor's name. */
export type Token = number | [cell: number, name: string];

export const cellOfToken = (token: Token): number => (typeof token === 'number' ? token : token[0]);

/** The handles whose cells this node keeps. */
export const ownedHandles = new CellTable<Endpoint>();
const selfHeld = new Map<number, WeakRef<Endpoint>>();
const foreign = new Map<number, WeakRef<Endpoint>>();

export abstract class Endpoint {
  /** 0 while no other node knows of it. */
  cell = 0;
  generation = 0;

  /** Fills in a cell that has just been made for it. */
  protected abstract describeInCell(): void;

  /** Whether it needs its cell even without references. */
  protected get needsCell(): boolean {
    return false;
  }

  /** The references to its cell that it holds itself. */
  protected get ownReferences(): number {
    return 0;
  }

  /** Its cell is about to be freed. */
  protected leaveCell(): void {}

  attach(cell: number): this {
    this.cell = cell;
    this.generation = cellWords[cell * CELL_WORDS + cells.GENERATION];
    return this;
  }

  /** Makes a cell that this node keeps. */
  takeCell(): void {
    this.attach(allocateCell());
    cellWords[this.cell * CELL_WORDS + cells.CELL_OWNER] = selfNode;
    ownedHandles.set(this.cell, this);
  }

  /** Takes the reference that a packet carries. */
  exportCell(): number {
    if (this.cell === 0) {
      this.takeCell();
      this.describeInCell();
    } else if (selfHeld.size > 0 && selfHeld.delete(this.cell)) {
      ownedHandles.set(this.cell, this);
    }
    retainCell(this.cell);
    return this.cell;
  }

  /** For the cell owner. */
  freeCellIfUnused(): void {
    const { cell } = this;
    if (cell < cells.FIRST_CELL || this.needsCell) return;
    const references = referencesTo(cell);
    if (references === 0) this.giveUpCell();
    else if (references === this.ownReferences && ownedHandles.delete(cell)) selfHeld.set(cell, new WeakRef(this));
  }

  giveUpCell(): void {
    const { cell } = this;
    this.leaveCell();
    if (!ownedHandles.delete(cell)) selfHeld.delete(cell);
    this.cell = 0;
    freeCell(cell);
  }
}

const ownEndpoint = (cell: number): Endpoint | undefined => ownedHandles.get(cell) ?? selfHeld.get(cell)?.deref();

/** For the cell's owner, after each release of a reference. */
export function freeIfReleased(cell: number, left: number): void {
  const endpoint = ownEndpoint(cell);
  if (endpoint !== undefined) endpoint.freeCellIfUnused();
  else if (left === 0 && selfHeld.delete(cell)) freeCell(cell);
}

const collected = new FinalizationRegistry<number>((cell) => {
  if (foreign.get(cell)?.deref() === undefined && foreign.delete(cell)) releaseCell(cell);
});

/** This node's handle for a cell, if it has one. */
export const knownEndpoint = (cell: number): Endpoint | undefined =>
  ownedHandles.get(cell) ?? foreign.get(cell)?.deref();

/** The handle for a cell, made by `make` if there is none. It consumes one reference. */
export function importEndpoint<E extends Endpoint>(cell: number, make: (cell: number) => E): E {
  const own = ownEndpoint(cell);
  if (own !== undefined) {
    releaseCell(cell);
    return own as E;
  }
  const weak = foreign.get(cell);
  if (weak !== undefined) releaseSpareReference(cell);
  let endpoint = weak?.deref() as E | undefined;
  if (endpoint === undefined) {
    endpoint = make(cell).attach(cell);
    foreign.set(cell, new WeakRef(endpoint));
    collected.register(endpoint, cell);
  }
  return endpoint;
}

/** For the main thread: takes over a cell whose owner is gone. */
export function adoptEndpoint<E extends Endpoint>(cell: number, make: (cell: number) => E): E {
  const endpoint = (knownEndpoint(cell) as E | undefined) ?? make(cell).attach(cell);
  if (foreign.delete(cell)) releaseSpareReference(cell);
  Atomics.store(cellWords, cell * CELL_WORDS + cells.CELL_OWNER, selfNode);
  ownedHandles.set(cell, endpoint);
  return endpoint;
}
