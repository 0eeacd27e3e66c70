/** Fetches the decoder's own large files, each once, and reports how far they have come together. */

import { messageOf, SicError } from "../errors.js";
import type { Job } from "../job.js";
import type { Asset } from "../messages.js";

const started = new Map<string, Promise<Uint8Array<ArrayBuffer>>>();
const waiting = new Set<Job>();
/** Of the downloads since there last was none. */
const totals = { running: 0, expected: 0, received: 0 };

/** One that has failed is tried again by the next call. */
export function download(asset: Asset): Promise<Uint8Array<ArrayBuffer>> {
  const data =
    started.get(asset.url) ??
    receive(asset).catch((error: unknown) => {
      started.delete(asset.url);
      throw new SicError(`the decoder could not fetch ${asset.url}: ${messageOf(error)}`);
    });
  started.set(asset.url, data);
  return data;
}

/** Tells the job of the downloads' progress until `work` is done. */
export async function watchingDownloads<T>(job: Job, work: Promise<T>): Promise<T> {
  waiting.add(job);
  try {
    return await work;
  } finally {
    waiting.delete(job);
  }
}

async function receive({ url, bytes }: Asset): Promise<Uint8Array<ArrayBuffer>> {
  if (!totals.running++) totals.expected = totals.received = 0;
  totals.expected += bytes;
  try {
    const response = await fetch(url);
    if (!response.ok || !response.body) throw new Error(`the server answered ${response.status}`);
    const reader = response.body.getReader();
    const data = new Uint8Array(bytes);
    let length = 0;
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      if (length + piece.value.length <= bytes) data.set(piece.value, length);
      length += piece.value.length;
      totals.received += piece.value.length;
      for (const job of waiting) job.report({ stage: "download", fraction: totals.received / totals.expected });
    }
    // Some servers answer every unknown address with their front page.
    if (length !== bytes) throw new Error(`it has ${length} bytes, and should have ${bytes}`);
    return data;
  } finally {
    totals.running--;
  }
}
