/** The typed parts at the start of a base chunk (docs/reference/format.md). */

import { forged, SicError, withCommas } from "../errors.js";

export const [ALPHA, COLOUR, EXIF, XMP, RESOLUTION, MACHINE, REALISM] = [1, 2, 128, 129, 130, 131, 132];
const FIRST_OPTIONAL = 128;
const KINDS = new Map([
  [ALPHA, { name: "alpha", limit: 2 ** 27 }],
  [COLOUR, { name: "colour", limit: 37 }],
  [EXIF, { name: "EXIF", limit: 2 ** 22 }],
  [XMP, { name: "XMP", limit: 2 ** 22 }],
  [RESOLUTION, { name: "resolution", limit: 8 }],
  [MACHINE, { name: "machine", limit: 128 }],
  [REALISM, { name: "realism", limit: 2 }],
]);

export type Parts = ReadonlyMap<number, Uint8Array>;

export function kindOf(type: number): { name: string; limit: number } {
  return KINDS.get(type) ?? { name: `unknown ${type}`, limit: 2 ** 24 };
}

export function checkSize(type: number, size: number): void {
  const { name, limit } = kindOf(type);
  if (size > limit) throw new SicError(`the ${name} part has more than its limit of ${withCommas(limit)} bytes`);
}

/** The parts at the start of `data`, and the bytes that follow them. */
export function splitParts(data: Uint8Array): [Parts, Uint8Array] {
  const parts = new Map<number, Uint8Array>();
  const invalid = forged("no encoder writes such a list of parts");
  let position = 0;
  let previous = 0;
  while (position < data.length && data[position]) {
    const type = data[position++];
    if (type < FIRST_OPTIONAL && !KINDS.has(type)) {
      throw new SicError(`the file needs a part of type ${type}, which this version cannot read: upgrade sic_jax`);
    }
    const field = data.subarray(position, position + 4);
    const last = field.findIndex((byte) => byte < 128);
    const length = field.subarray(0, last < 0 ? 4 : last + 1).reduceRight((sum, byte) => 128 * sum + (byte & 127), 0);
    checkSize(type, length);
    if (last < 0 || (last > 0 && !field[last]) || type <= previous) throw invalid;
    position += last + 1;
    parts.set(type, data.subarray(position, position + length));
    position += length;
    previous = type;
  }
  if (!parts.size || position >= data.length) throw invalid;
  return [parts, data.subarray(position + 1)];
}
