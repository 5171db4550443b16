import { ARROW_FIELDS, type Columns, type TimelineData } from './data.js';
import { formatDuration } from './duration.js';
import { search, Slices } from './slices.js';

export const ROW = 20;
export const AXIS = 22;
const MOST_ARROWS = 400;
const SHORTEST_SPAN = 1e-4;
const FONT = '11px system-ui, sans-serif';
const INK = '#1f2933';

/** The part of the trace that is in view, and its drawing. */
export class Timeline {
  from = 0;
  span: number;
  private readonly canvas: HTMLCanvasElement;
  /** Scrolls the lanes. The canvas stays in place and draws only those in view. */
  private readonly scroller: HTMLElement;
  private readonly context: CanvasRenderingContext2D;
  private readonly strip = document.createElement('canvas');
  private readonly data: TimelineData;
  private readonly arrows: Float64Array;
  private readonly slices: Slices;
  private isDrawDue = false;

  constructor(canvas: HTMLCanvasElement, scroller: HTMLElement, data: TimelineData, columns: Columns) {
    this.canvas = canvas;
    this.scroller = scroller;
    this.context = canvas.getContext('2d', { alpha: false }) as CanvasRenderingContext2D;
    this.data = data;
    this.arrows = columns.arrows;
    this.slices = new Slices(data, columns);
    this.span = Math.max(data.duration, SHORTEST_SPAN);
  }

  /** The width of the lanes' names. */
  private get gutter(): number {
    return Math.round(Math.min(290, this.scroller.clientWidth / 3));
  }

  get msPerPixel(): number {
    return this.span / Math.max(1, this.scroller.clientWidth - this.gutter);
  }

  timeAt(x: number): number {
    return this.from + Math.max(0, x - this.gutter) * this.msPerPixel;
  }

  show(from: number, span: number): void {
    this.span = Math.max(SHORTEST_SPAN, Math.min(span, this.data.duration));
    this.from = Math.max(0, Math.min(from, this.data.duration - this.span));
    this.requestDraw();
  }

  /** Keeps the moment `time` where it is on the screen. */
  zoom(factor: number, time = this.from + this.span / 2): void {
    const span = Math.max(SHORTEST_SPAN, this.span / factor);
    this.show(time - ((time - this.from) * span) / this.span, span);
  }

  /** What is under the pointer. */
  describeAt(x: number, y: number): string | undefined {
    const lane = Math.floor((y - AXIS + this.scroller.scrollTop) / ROW);
    if (y < AXIS || lane >= this.data.lanes.length) return undefined;
    const { name } = this.data.lanes[lane];
    if (x < this.gutter) return name;
    const { slices } = this;
    const time = this.timeAt(x);
    const exact = slices.find(lane, time, time);
    const slice = exact >= 0 ? exact : slices.find(lane, time - 2 * this.msPerPixel, time + 2 * this.msPerPixel);
    if (slice < 0) return undefined;
    const start = slices.start(slice);
    const when = `${formatDuration(slices.end(slice) - start)}, from ${formatDuration(start, this.msPerPixel)}`;
    return `${slices.label(slice)}\n${when}\n${name}`;
  }

  requestDraw(): void {
    if (this.isDrawDue) return;
    this.isDrawDue = true;
    requestAnimationFrame(() => {
      this.isDrawDue = false;
      this.draw();
    });
  }

  private draw(): void {
    const { canvas, context, gutter } = this;
    const { clientWidth: width, clientHeight: height, scrollTop } = this.scroller;
    const [wide, high] = [width, height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== wide || canvas.height !== high) {
      Object.assign(canvas, { width: wide, height: high });
      Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
    }
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    Object.assign(context, { font: FONT, textBaseline: 'middle', imageSmoothingEnabled: false, fillStyle: '#fff' });
    context.fillRect(0, 0, width, height);
    const step = this.msPerPixel;
    const xOf = (time: number): number => gutter + (time - this.from) / step;
    const yOf = (lane: number): number => AXIS + lane * ROW - scrollTop;
    const first = Math.floor(scrollTop / ROW);
    const count = Math.min(Math.ceil(height / ROW), this.data.lanes.length - first);
    if (count > 0 && width > gutter) {
      this.drawSlices(first, count, xOf, yOf);
      this.drawArrows(xOf, yOf);
      for (let lane = first; lane < first + count; lane++) this.drawName(lane, yOf(lane), width);
    }
    this.drawAxis(xOf, width);
    const range = `${formatDuration(this.from, step)} to ${formatDuration(this.from + this.span, step)}`;
    canvas.setAttribute('aria-label', `Timeline from ${range}`);
    Object.assign(canvas.dataset, { from: this.from, span: this.span });
  }

  private drawSlices(first: number, count: number, xOf: Scale, yOf: Scale): void {
    const { context, slices, strip, gutter } = this;
    const width = this.scroller.clientWidth - gutter;
    const image = new ImageData(Math.max(1, Math.round(width * devicePixelRatio)), count);
    const rowBytes = 4 * image.width;
    const labelled = Array.from({ length: count }, (_, row) => {
      const pixels = image.data.subarray(row * rowBytes, (row + 1) * rowBytes);
      return slices.paint(first + row, this.from, this.span / image.width, pixels);
    });
    if (strip.width !== image.width || strip.height !== count) [strip.width, strip.height] = [image.width, count];
    strip.getContext('2d')?.putImageData(image, 0, 0);
    labelled.forEach((wide, row) => {
      const y = yOf(first + row);
      context.drawImage(strip, 0, row, image.width, 1, gutter, y + 2, width, ROW - 4);
      for (const slice of wide) {
        const left = Math.max(gutter, xOf(slices.start(slice)));
        const right = Math.min(gutter + width + 1, xOf(slices.end(slice)));
        context.fillStyle = '#fff';
        context.fillRect(Math.round(right) - 1, y + 2, 1, ROW - 4);
        context.fillStyle = INK;
        if (right - left > 44) context.fillText(fit(slices.label(slice), right - left - 6), left + 3, y + ROW / 2 + 1);
      }
    });
  }

  /** In a crowd, arrows would hide everything else, so they appear only as one zooms in. */
  private drawArrows(xOf: Scale, yOf: Scale): void {
    const { arrows, context } = this;
    const sentAfter = (time: number): number =>
      search(0, arrows.length / ARROW_FIELDS, (arrow) => arrows[arrow * ARROW_FIELDS] >= time);
    const [first, end] = [sentAfter(this.from), sentAfter(this.from + this.span)];
    let drawn = 0;
    context.beginPath();
    for (let arrow = Math.max(0, first - MOST_ARROWS); arrow < end && end - first <= MOST_ARROWS; arrow++) {
      const [sent, sender, received, receiver] = arrows.subarray(arrow * ARROW_FIELDS, (arrow + 1) * ARROW_FIELDS);
      if (received < this.from) continue;
      const [x0, y0, x1, y1] = [xOf(sent), yOf(sender + 0.5), xOf(received), yOf(receiver + 0.5)];
      const angle = Math.atan2(y1 - y0, x1 - x0);
      context.moveTo(x0, y0);
      context.lineTo(x1, y1);
      for (const turn of [-0.4, 0.4]) {
        context.moveTo(x1, y1);
        context.lineTo(x1 - 7 * Math.cos(angle + turn), y1 - 7 * Math.sin(angle + turn));
      }
      drawn++;
    }
    context.strokeStyle = '#33415599';
    context.stroke();
    this.canvas.dataset.arrows = String(drawn);
  }

  private drawName(lane: number, y: number, width: number): void {
    const { context, gutter } = this;
    const { name, isHeading } = this.data.lanes[lane];
    context.fillStyle = isHeading ? '#eef1f5' : '#fff';
    context.fillRect(0, y, gutter, ROW);
    context.fillStyle = '#d5dbe3';
    if (isHeading) context.fillRect(0, y, width, 1);
    Object.assign(context, { fillStyle: INK, font: isHeading ? `bold ${FONT}` : FONT });
    context.fillText(fit(name, gutter - 20), isHeading ? 6 : 16, y + ROW / 2 + 1, gutter - 20);
    context.font = FONT;
  }

  private drawAxis(xOf: Scale, width: number): void {
    const { context } = this;
    context.fillStyle = '#fff';
    context.fillRect(0, 0, width, AXIS);
    const least = 110 * this.msPerPixel;
    const power = 10 ** Math.floor(Math.log10(least));
    const step = power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
    context.fillStyle = '#616e7c';
    for (let tick = Math.ceil(this.from / step), left = 100; xOf(tick * step) < width && left > 0; tick++, left--) {
      const x = Math.round(xOf(tick * step));
      context.fillRect(x, 6, 1, AXIS - 6);
      context.fillText(formatDuration(tick * step, step), x + 4, AXIS / 2 + 1);
    }
  }
}

type Scale = (value: number) => number;

/** Guesses from the length, since measuring every label would cost more than drawing it. */
function fit(text: string, width: number): string {
  const room = Math.floor(width / 6);
  return text.length <= room ? text : `${text.slice(0, Math.max(0, room - 1))}…`;
}
