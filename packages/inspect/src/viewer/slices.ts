import type { Columns, TimelineData } from './data.js';

/** Even a slice far thinner than a pixel stays this visible. */
const FAINTEST = 0.3;

/** The first index from `low` at which `isPast` holds, or `high`. */
export function search(low: number, high: number, isPast: (index: number) => boolean): number {
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isPast(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Every lane's slices. Running sums give any pixel's colour at once, however many slices lie in it. */
export class Slices {
  private readonly data: TimelineData;
  private readonly columns: Columns;
  private readonly firsts: Uint32Array;
  /** Before each slice: the time covered, and that time weighted by red, green and blue. */
  private readonly sums: Float64Array;

  constructor(data: TimelineData, columns: Columns) {
    this.data = data;
    this.columns = columns;
    this.firsts = new Uint32Array(data.lanes.length + 1);
    data.lanes.forEach((lane, index) => (this.firsts[index + 1] = this.firsts[index] + lane.slices));
    const sums = (this.sums = new Float64Array(4 * (columns.starts.length + 1)));
    for (let slice = 0, at = 0; slice < columns.starts.length; slice++, at += 4) {
      const length = columns.lengths[slice];
      const colour = this.colour(slice);
      sums[at + 4] = sums[at] + length;
      sums[at + 5] = sums[at + 1] + length * (colour >> 16);
      sums[at + 6] = sums[at + 2] + length * ((colour >> 8) & 255);
      sums[at + 7] = sums[at + 3] + length * (colour & 255);
    }
  }

  start(slice: number): number {
    return this.columns.starts[slice];
  }

  end(slice: number): number {
    return this.columns.starts[slice] + this.columns.lengths[slice];
  }

  label(slice: number): string {
    return this.data.labels[this.columns.labels[slice]];
  }

  colour(slice: number): number {
    return this.data.colours[this.columns.labels[slice]];
  }

  /** The first slice of the lane that reaches into the time from `from` to `to`, or -1. */
  find(lane: number, from: number, to: number): number {
    const end = this.firsts[lane + 1];
    const slice = search(this.firsts[lane], end, (each) => this.end(each) >= from);
    return slice < end && this.start(slice) <= to ? slice : -1;
  }

  /** Fills `pixels` with one row for the lane, and returns the slices that are wider than a few pixels. */
  paint(lane: number, from: number, step: number, pixels: Uint8ClampedArray): number[] {
    const { sums } = this;
    const { starts } = this.columns;
    const end = this.firsts[lane + 1];
    const wide: number[] = [];
    let first = search(this.firsts[lane], end, (each) => this.end(each) > from);
    for (let x = 0; 4 * x < pixels.length && first < end; x++) {
      const left = from + x * step;
      const right = left + step;
      if (starts[first] >= right) continue;
      let last = first;
      for (let jump = 1; jump > 0;) {
        if (last + jump < end && starts[last + jump] < right) [last, jump] = [last + jump, jump * 2];
        else jump >>= 1;
      }
      const cutLeft = Math.max(0, left - starts[first]);
      const cutRight = Math.max(0, this.end(last) - right);
      const covered = sums[4 * last + 4] - sums[4 * first] - cutLeft - cutRight;
      for (let channel = 0, shift = 16; channel < 3; channel++, shift -= 8) {
        const ofFirst = (this.colour(first) >> shift) & 255;
        const cuts = cutLeft * ofFirst + cutRight * ((this.colour(last) >> shift) & 255);
        const weighted = sums[4 * last + 5 + channel] - sums[4 * first + 1 + channel] - cuts;
        pixels[4 * x + channel] = first === last || covered < step / 1000 ? ofFirst : weighted / covered;
      }
      pixels[4 * x + 3] = 255 * (FAINTEST + ((1 - FAINTEST) * covered) / step);
      if (cutRight > 4 * step && wide.at(-1) !== last) wide.push(last);
      first = cutRight > 0 ? last : last + 1;
    }
    return wide;
  }
}
