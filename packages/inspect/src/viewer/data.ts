// What the page is given to draw. Times are milliseconds from the start of the trace.

export interface LaneData {
  name: string;
  /** How many slices it has. They follow those of the lanes before it, in order and without overlap. */
  slices: number;
  /** A heading for the lanes of one worker. */
  isHeading?: boolean;
}

export interface TimelineData {
  duration: number;
  lanes: LaneData[];
  /** Each distinct slice text, and its colour as 0xRRGGBB. */
  labels: string[];
  colours: number[];
}

/** Beside that, as typed arrays in base64. */
export interface Columns {
  starts: Float64Array;
  lengths: Float32Array;
  labels: Uint32Array;
  /** For each message, in order of sending: when and on which lane it was sent, then received. */
  arrows: Float64Array;
}

export const ARROW_FIELDS = 4;
