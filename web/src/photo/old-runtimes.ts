/** Tells which form of the networks wrote a file (docs/reference/format.md, Files with dropped biases). */

import { SicError } from "../errors.js";
import { type Container, parse } from "../format/container.js";
import { type PhotoModel, PhotoReader } from "./reader.js";

/** A shorter read of a smaller picture can be valid under other networks by chance. */
const SURE = { levels: 3, bytes: 256, pixels: 512 ** 2 };

/** Those to try, in order. `whole` is the file with any levels that `file` leaves out. */
export async function variantsFor(model: PhotoModel, file: Container, whole: Uint8Array): Promise<number[]> {
  const { header, levels } = file;
  const every = [...model.runs.keys()];
  const tiny = levels[0].length <= SURE.bytes && header.width * header.height <= SURE.pixels;
  if (!tiny || levels.length >= SURE.levels) return every;
  const longer = withLaterLevels(file, whole);
  const bits = [];
  for (const variant of every) {
    bits.push(await bitsIfWrittenBy(model, longer, variant));
    if (bits[0] < Infinity) break;
  }
  const fewest = Math.min(...bits);
  return fewest < Infinity ? [bits.indexOf(fewest)] : every;
}

async function bitsIfWrittenBy(model: PhotoModel, file: Container, variant: number): Promise<number> {
  try {
    const reader = new PhotoReader(model, file, SURE.levels, variant);
    for (const [index, payload] of file.levels.entries()) await reader.read(index + 1, payload, true);
    return reader.isAsWritten ? reader.bits : Infinity;
  } catch (error) {
    if (error instanceof SicError) return Infinity;
    throw error;
  }
}

function withLaterLevels(file: Container, whole: Uint8Array): Container {
  for (let level = SURE.levels; level > file.levels.length; level--) {
    try {
      return { ...file, levels: parse(whole, level).levels };
    } catch (error) {
      if (!(error instanceof SicError)) throw error;
    }
  }
  return file;
}
