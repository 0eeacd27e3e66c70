/** A file's header, and the lengths of its chunks (docs/reference/format.md). */

import { SicError } from "../errors.js";
import { viewOf } from "./bytes.js";

export const HEADER_SIZE = 24;
/** A chunk's length and checksum. */
export const FRAME_SIZE = 8;
export const LENGTH_FACTOR = 19;

const MAGIC = [0x89, 0x53, 0x49, 0x43];
const VERSION = 3;
const [HAS_PARTS, OPAQUE, DIVISIBLE, LOSSLESS] = [1, 2, 4, 8];
const KNOWN_FLAGS = [0, 0, HAS_PARTS | OPAQUE | DIVISIBLE, HAS_PARTS | OPAQUE | DIVISIBLE | LOSSLESS];

export interface Size {
  width: number;
  height: number;
}

export interface Header extends Size {
  /** 1 grey, 2 grey and alpha, 3 RGB, 4 RGB and alpha. */
  planes: number;
  /** How many the model has. The file may hold fewer. */
  levels: number;
  /** In hexadecimal. */
  fingerprint: string;
  hasAlpha: boolean;
  hasParts: boolean;
  opaque: boolean;
  divisible: boolean;
  lossless: boolean;
}

export function parseHeader(data: Uint8Array): Header {
  if (!data.length) throw new SicError("the file is empty");
  if (data.subarray(0, MAGIC.length).some((byte, index) => byte !== MAGIC[index])) {
    throw new SicError("this is not a .sic file");
  }
  if (data.length < HEADER_SIZE) throw new SicError("the file is cut short in its header");
  const [version, planes, levels, flags] = data.subarray(4, 8);
  if (version > VERSION) {
    throw new SicError(`the file has format version ${version}, and this reads up to ${VERSION}: upgrade sic_jax`);
  }
  if (planes < 1 || planes > 4 || flags & ~KNOWN_FLAGS[version]) {
    throw new SicError("the file is damaged in its header, or uses a newer feature: if so, upgrade sic_jax");
  }
  const view = viewOf(data);
  const header = {
    width: view.getUint32(8, true),
    height: view.getUint32(12, true),
    planes,
    levels,
    fingerprint: view.getBigUint64(16).toString(16).padStart(16, "0"),
    hasAlpha: planes % 2 === 0,
    hasParts: Boolean(flags & HAS_PARTS),
    opaque: Boolean(flags & OPAQUE),
    divisible: Boolean(flags & DIVISIBLE),
    lossless: Boolean(flags & LOSSLESS),
  };
  const oldestVersion = header.lossless ? 3 : flags ? 2 : 1;
  if (version !== oldestVersion || !levels || !header.width || !header.height) throw damagedIn(0);
  if (header.opaque && !header.hasAlpha) throw damagedIn(0);
  if (header.lossless && (levels !== 1 || view.getBigUint64(16) || header.divisible)) throw damagedIn(0);
  return header;
}

/** Where each level that has arrived whole ends, by the chunks' lengths alone. */
export function levelEnds(data: Uint8Array, { levels }: Header): number[] {
  const ends = [];
  for (let position = HEADER_SIZE; position + FRAME_SIZE <= data.length && ends.length <= levels;) {
    position += FRAME_SIZE + Math.floor(viewOf(data).getUint32(position, true) / LENGTH_FACTOR);
    if (position <= data.length) ends.push(position);
  }
  return ends.slice(1);
}

export function damagedIn(level: number): SicError {
  if (level === 0) return new SicError("the file is damaged in its header or base chunk");
  if (level === 1) return new SicError("the file is damaged in level 1");
  return new SicError(`the file is damaged in level ${level}; it still decodes up to level ${level - 1}`, level - 1);
}
