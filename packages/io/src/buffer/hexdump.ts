const WIDTH = 16;

/** Lines of an offset, sixteen bytes in hex, and those bytes as ASCII. */
export function hexdump(bytes: Buffer, firstOffset: number): string {
  const lines: string[] = [];
  for (let at = 0; at < bytes.length; at += WIDTH) {
    const row = bytes.subarray(at, at + WIDTH);
    const hex = row.toString('hex').replace(/../g, '$& ');
    const text = row.toString('latin1').replace(/[^ -~]/g, '.');
    lines.push(`0x${(firstOffset + at).toString(16).padStart(8, '0')}: ${hex.padEnd(3 * WIDTH)}${text}`);
  }
  return lines.join('\n');
}
