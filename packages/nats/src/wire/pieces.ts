import { UnsendableError } from '#runtime:errors';

/** Puts a value together. It takes memory for what has come, not for what the sender says will come. */
export class Pieces {
  size = 0;
  private readonly pieces: Uint8Array[] = [];

  constructor(readonly total: number) {}

  /** Gives the whole after the last piece, and otherwise null. */
  add(piece: Uint8Array): Uint8Array | null {
    if (piece.length > 0) this.pieces.push(piece);
    this.size += piece.length;
    return this.size < this.total ? null : Buffer.concat(this.pieces, this.total);
  }
}

export const tooLarge = (what: string, size: number, maxBytes: number): Error =>
  new UnsendableError(
    `${what} is ${size} bytes, and its receiver takes ${maxBytes}: raise maxBytes in that member's joinCluster(), or ` +
      'send it in parts',
  );
