/** A file that the page shows. */

import { type Info, inspect, SicError } from "../src/index.js";

/** A file's header, which is enough to refuse one of another kind. */
const START = 24;

export interface Opened {
  name: string;
  data: Uint8Array<ArrayBuffer>;
  info: Info;
  /** The file's length at each stop of the slider: each whole level, and then any part of the next. */
  stops: number[];
  /** The picture that it was made from, if it is an example. */
  original?: ImageBitmap;
  /** What is wrong with the levels that are left out. */
  damage?: string;
}

/** Of a file that is damaged after level 1, this opens the intact levels. */
export async function openFile(file: File, signal: AbortSignal): Promise<Opened> {
  // So that a film which is dropped by mistake is not read whole.
  if (!(await file.slice(0, START).text()).startsWith("SIC", 1))
    await inspect(await file.slice(0, START).arrayBuffer());
  const data = new Uint8Array(await file.arrayBuffer());
  try {
    const info = await inspect(data, { signal });
    return { name: file.name, data, info, stops: info.partialBytes ? [...info.sizes, data.length] : info.sizes };
  } catch (error) {
    if (!(error instanceof SicError && error.intactLevels)) throw error;
    const info = await inspect(data, { level: error.intactLevels, signal });
    return { name: file.name, data, info, stops: info.sizes, damage: error.message };
  }
}

/** The file as it is when cut at a stop, counted from 1. */
export function cutAt({ data, stops }: Opened, stop: number): Uint8Array<ArrayBuffer> {
  return data.subarray(0, stops[stop - 1]);
}

/** Such as "10", or "10+" for that level and part of the next. */
export function levelAt({ info }: Opened, stop: number): string {
  return stop > info.sizes.length ? `${info.sizes.length}+` : String(stop);
}

export function sizeAt({ info, stops }: Opened, stop: number): string {
  const bytes = stops[stop - 1];
  return `${bytes.toLocaleString("en-US")} bytes, ${((8 * bytes) / (info.width * info.height)).toFixed(3)} bpp`;
}
