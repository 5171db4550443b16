// Connects the timeline to the page's data, pointer and keyboard.
import type { TimelineData } from './data.js';
import { AXIS, ROW, Timeline } from './timeline.js';

const element = <E extends HTMLElement>(id: string): E => document.getElementById(id) as E;

function decode(id: string): ArrayBuffer {
  const text = atob(element(id).textContent ?? '');
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes.buffer;
}

const data = JSON.parse(element('data').textContent ?? '') as TimelineData;
const canvas = element<HTMLCanvasElement>('timeline');
const scroller = element('scroller');
const tooltip = element('tooltip');
const timeline = new Timeline(canvas, scroller, data, {
  starts: new Float64Array(decode('starts')),
  lengths: new Float32Array(decode('lengths')),
  labels: new Uint32Array(decode('labels')),
  arrows: new Float64Array(decode('arrows')),
});

element('lanes').style.height = `${AXIS + data.lanes.length * ROW + 4}px`;
new ResizeObserver(() => timeline.requestDraw()).observe(scroller);
scroller.addEventListener('scroll', () => timeline.requestDraw());

const pan = (pixels: number): void => timeline.show(timeline.from + pixels * timeline.msPerPixel, timeline.span);

canvas.addEventListener(
  'wheel',
  (event) => {
    event.preventDefault();
    const scale = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : ROW;
    if (event.shiftKey) scroller.scrollTop += (event.deltaY || event.deltaX) * scale;
    else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) pan(event.deltaX * scale);
    else timeline.zoom(2 ** ((-event.deltaY * scale) / 240), timeline.timeAt(event.offsetX));
  },
  { passive: false },
);

let dragged: PointerEvent | undefined;

canvas.addEventListener('pointerdown', (event) => canvas.setPointerCapture((dragged = event).pointerId));
canvas.addEventListener('lostpointercapture', () => (dragged = undefined));
canvas.addEventListener('pointerleave', () => (tooltip.hidden = true));
canvas.addEventListener('pointermove', (event) => {
  const text = dragged ? undefined : timeline.describeAt(event.offsetX, event.offsetY);
  tooltip.hidden = text === undefined;
  if (dragged) {
    pan(dragged.clientX - event.clientX);
    scroller.scrollTop += dragged.clientY - event.clientY;
    dragged = event;
  } else if (text !== undefined) {
    tooltip.textContent = text;
    tooltip.style.left = `${Math.max(0, Math.min(event.clientX + 12, innerWidth - tooltip.offsetWidth - 20))}px`;
    tooltip.style.top = `${event.clientY + 16}px`;
  }
});

const showAll = (): void => timeline.show(0, data.duration);
const KEYS: Record<string, (() => void) | undefined> = {
  w: () => timeline.zoom(1.5),
  s: () => timeline.zoom(1 / 1.5),
  a: () => pan(-80),
  d: () => pan(80),
  0: showAll,
};

canvas.addEventListener('dblclick', showAll);
addEventListener('keydown', (event) => event.ctrlKey || event.metaKey || event.altKey || KEYS[event.key]?.());

for (const button of document.querySelectorAll<HTMLElement>('button[data-start]')) {
  button.addEventListener('click', () => {
    const [start, length, lane] = [button.dataset.start, button.dataset.length, button.dataset.lane].map(Number);
    timeline.show(start - length / 4, length * 1.5);
    scroller.scrollTop = lane * ROW - scroller.clientHeight / 2;
    scroller.scrollIntoView({ block: 'nearest' });
  });
}
