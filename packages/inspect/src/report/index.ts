import { writeFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { readTrace } from '../trace/reader.js';
import { ReportModel } from './model.js';
import { noticesOf, renderPage } from './page.js';

/** Writes the report of a trace, and returns what should be said of the trace's gaps. */
export async function writeReport(tracePath: string, pagePath: string): Promise<string[]> {
  const model = new ReportModel();
  await readTrace(tracePath, (event) => model.add(event));
  await writeFile(pagePath, renderPage(basename(tracePath), model));
  return noticesOf(model);
}
