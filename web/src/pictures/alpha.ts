/** A file's alpha plane: opaque, deflated in the base chunk, or a part in lossless WebP (docs/reference/format.md). */

import { SicError } from "../errors.js";
import type { Container } from "../format/container.js";
import type { Size } from "../format/header.js";
import { inflate } from "../format/inflate.js";
import { ALPHA } from "../format/parts.js";
import { reducedSize } from "../runtime/tiling.js";
import type { DecodeWebp } from "./webp.js";

const MOST_HALVINGS = 4;

/** The deflated plane, if the file has that form, and the file without it. */
export function splitAlpha(file: Container): [Uint8Array | undefined, Container] {
  const { width, height, hasAlpha, opaque } = file.header;
  const stored = hasAlpha && !opaque;
  if (file.parts.has(ALPHA) && !stored) throw damaged();
  if (file.parts.has(ALPHA) || !stored) return [undefined, file];
  const { output: plane, rest } = inflate(file.base, width * height, "zlib");
  if (!rest || plane.length !== width * height) throw damaged();
  for (let start = 0; start < plane.length; start += width) {
    for (let at = start + 1; at < start + width; at++) plane[at] += plane[at - 1];
  }
  return [plane, { ...file, base: rest }];
}

export function alphaFromPart(part: Uint8Array, size: Size, decodeWebp: DecodeWebp): Uint8Array {
  const halvings = Math.max(part[0] - 1, 0);
  if (!part.length || halvings > MOST_HALVINGS) throw damaged();
  let { width, height } = reducedSize(size, 2 ** halvings);
  const colours = decodeWebp(part.subarray(1), { width, height });
  if (!colours) throw damaged();
  let plane: Uint8Array = new Uint8Array(width * height).map((_, at) => colours[4 * at + 1]);
  for (let step = 0; step < halvings; step++, width *= 2, height *= 2) {
    plane = doubled(doubled(plane, height, width), width, 1);
  }
  for (let row = 1; row < size.height; row++) plane.copyWithin(row * size.width, row * width, row * width + size.width);
  return plane.subarray(0, size.width * size.height);
}

/** Twice the middle axis of [any, length, inner], by linear interpolation. */
function doubled(plane: Uint8Array, length: number, inner: number): Uint8Array {
  const found = new Uint8Array(2 * plane.length);
  for (let line = 0; line < plane.length / inner; line++) {
    const before = line % length > 0 ? inner : 0;
    const after = line % length < length - 1 ? inner : 0;
    for (let from = line * inner, to = 2 * from; from < (line + 1) * inner; from++, to++) {
      found[to] = (3 * plane[from] + plane[from - before] + 2) >> 2;
      found[to + inner] = (3 * plane[from] + plane[from + after] + 2) >> 2;
    }
  }
  return found;
}

function damaged(): SicError {
  return new SicError("the file is damaged: its alpha plane cannot be read");
}
