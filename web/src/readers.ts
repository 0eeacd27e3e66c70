/**
 * Reads a file's latents, and keeps the last few readers for a while. So a file that has grown by a level costs only
 * that level, and another seed or realism costs only the synthesis.
 */

import { equal } from "./format/bytes.js";
import type { Container } from "./format/container.js";
import { InvalidWords } from "./format/range-decoder.js";
import type { Job } from "./job.js";
import type { Reader, Scheme } from "./scheme.js";

/** The newest reader is kept whatever its size. Each takes about 15 bytes a pixel. */
const KEPT_PIXELS = 8e6;
const KEPT_READERS = 32;
const KEPT_MILLISECONDS = 60_000;

interface Kept {
  scheme: Scheme;
  /** The part of the file that has been read. */
  read: Pick<Container, "header" | "base" | "levels"> & { partial?: Uint8Array };
  mostLevels: number;
  variant: number;
  reader: Reader;
}

/** The newest is first. */
let kept: Kept[] = [];
let timer: ReturnType<typeof setTimeout> | undefined;

/** One call at a time. `file` is the start of `whole`, with at most `mostLevels`, and with its alpha split off. */
export async function readerOf(
  scheme: Scheme,
  file: Container,
  whole: Uint8Array,
  mostLevels: number,
  job: Job,
): Promise<Reader> {
  const variants = await scheme.variantsFor(file, whole);
  const usable = kept
    .filter((each) => each.scheme === scheme && variants.includes(each.variant))
    .filter((each) => each.mostLevels >= mostLevels && leadsTo(each, file));
  const furthest = usable.sort((one, other) => other.read.levels.length - one.read.levels.length).at(0);
  if (furthest && (await advance(furthest, file, job))) return furthest.reader;
  for (const variant of variants) {
    const read = { header: file.header, base: file.base, levels: [] };
    const fresh = { scheme, read, mostLevels, variant, reader: scheme.open(file, mostLevels, variant) };
    if (await advance(fresh, file, job)) return fresh.reader;
  }
  throw new InvalidWords();
}

function leadsTo({ scheme, read }: Kept, file: Container): boolean {
  if (read.header.width !== file.header.width || read.header.height !== file.header.height) return false;
  const extra = read.levels.length - file.levels.length;
  if (extra > 0 && !scheme.rewinds) return false;
  if (read.partial && (extra || !equal(read.partial, file.partial))) return false;
  const shared = read.levels.slice(0, file.levels.length);
  return equal(read.base, file.base) && shared.every((payload, index) => equal(payload, file.levels[index]));
}

/** Reads the rest of the file, and says whether that was valid. A reader is kept only between levels. */
async function advance(each: Kept, { levels, partial }: Container, job: Job): Promise<boolean> {
  const { read, reader } = each;
  const first = read.levels.length;
  const end = levels.length + (partial.length && !read.partial ? 1 : 0);
  for (let index = first; index < end; index++) {
    await job.reach("read", (index - first) / (end - first));
    kept = kept.filter((other) => other !== each);
    const whole = index < levels.length;
    try {
      await reader.read(index + 1, whole ? levels[index] : partial, whole);
    } catch (error) {
      if (error instanceof InvalidWords) return false;
      throw error;
    }
    if (whole) read.levels.push(levels[index]);
    else read.partial = partial;
    keep(each);
  }
  keep(each);
  return true;
}

function keep(newest: Kept): void {
  let pixels = 0;
  kept = [...new Set([newest, ...kept])].filter(({ read: { header } }, index) => {
    pixels += header.width * header.height;
    return !index || (pixels <= KEPT_PIXELS && index < KEPT_READERS);
  });
  clearTimeout(timer);
  timer = setTimeout(() => (kept = []), KEPT_MILLISECONDS);
}
