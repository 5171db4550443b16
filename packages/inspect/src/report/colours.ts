import type { Category } from '../trace/format.js';

export const COLOURS: Record<Category, number> = {
  run: 0x6cc690,
  wait: 0xf4876b,
  queued: 0xf7d9a8,
  blocked: 0xe4e8ee,
  gc: 0xb794e0,
  message: 0x3e5c8a,
  stuck: 0xf2c14e,
  actor: 0xc2417a,
};

const RACTOR_COLOURS = [0x86b7f0, 0x7fd1d1, 0xc5d470, 0xe8a9cf, 0xa9b0f5, 0xe0c08a, 0x9fd0f0, 0xbfd8b8];

/** On a worker's lane, a slice is named for its thread and coloured by its Ractor. */
export function colourOf(category: Category, name: string): number {
  const ractor = category === 'run' ? / of Ractor #(\d{1,15})/.exec(name) : null;
  return ractor === null ? COLOURS[category] : RACTOR_COLOURS[(Number(ractor[1]) % 1023) % RACTOR_COLOURS.length];
}

export const toCss = (colour: number): string => `#${colour.toString(16).padStart(6, '0')}`;
