// The browser that the report is tested and measured in: the system's own, since none is downloaded.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const onPath = (name) => (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, name));

export const chromiumPath =
  process.env.CHROMIUM ||
  ['chromium', 'chromium-browser', 'google-chrome'].flatMap(onPath).find((path) => existsSync(path));

export const NO_CHROMIUM = 'needs chromium on the PATH, or its path in CHROMIUM';

export async function launchChromium() {
  if (chromiumPath === undefined) throw new Error(`this ${NO_CHROMIUM}`);
  const { chromium } = await import('playwright-core');
  const args = [
    '--disable-background-networking',
    '--disable-component-update',
    '--host-resolver-rules=MAP * ~NOTFOUND',
  ];
  return chromium.launch({ executablePath: chromiumPath, args });
}
