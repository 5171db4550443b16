import { remapping } from './dependencies.js';

export const sourceMap = (url: string, mappings: string) => ({
  version: 3 as const,
  sources: [url],
  names: [],
  mappings,
});

/** The mappings of two steps as one: `later` maps the output to a text that `earlier` maps to the source. */
export function composeMappings(later: string, earlier: string): string {
  return remapping()([sourceMap('between', later), sourceMap('source', earlier)], () => null).mappings as string;
}

export function withInlineMap(code: string, url: string, mappings: string): string {
  const data = Buffer.from(JSON.stringify(sourceMap(url, mappings))).toString('base64');
  return `${code}\n//# source${'MappingURL'}=data:application/json;base64,${data}\n`;
}
