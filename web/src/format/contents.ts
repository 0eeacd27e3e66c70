/** The colour space, realism and metadata that a file's parts hold (docs/reference/format.md). */

import { SPACES, SRGB } from "../../generated/catalogue.js";
import type { Space } from "../catalogue.js";
import { SicError } from "../errors.js";
import { isPlausible } from "../pictures/colour.js";
import { viewOf } from "./bytes.js";
import type { Container } from "./container.js";
import { inflate } from "./inflate.js";
import { checkSize, COLOUR, EXIF, kindOf, REALISM, RESOLUTION, XMP } from "./parts.js";

const FULL_REALISM = 10_000;
const CUSTOM_SPACE_SIZE = 37;

export interface Contents {
  space: Space;
  realism?: number;
  exif?: Uint8Array;
  xmp?: string;
  resolution?: [number, number];
}

export function contentsOf({ header, parts }: Container): Contents {
  function part<T>(type: number, read: (content: Uint8Array) => T | null): T | undefined {
    const content = parts.get(type);
    const found = content && read(content);
    if (found === null) throw new SicError(`the file is damaged: its ${kindOf(type).name} part cannot be read`);
    return found;
  }

  return {
    exif: part(EXIF, readExif),
    xmp: part(XMP, readXmp),
    resolution: part(RESOLUTION, readResolution),
    space: part(COLOUR, (content) => readSpace(content, header.planes)) ?? SRGB,
    realism: part(REALISM, readRealism),
  };
}

function inflated(type: number, content: Uint8Array): Uint8Array | null {
  const { output, rest } = inflate(content, kindOf(type).limit, "raw");
  checkSize(type, output.length);
  return rest?.length === 0 ? output.slice() : null;
}

/** Its main directory must lie within it. */
function readExif(content: Uint8Array): Uint8Array | null {
  const block = inflated(EXIF, content);
  if (!block?.length) return block;
  const view = viewOf(block);
  if (block.length < 8 || ![0x49492a00, 0x4d4d002a].includes(view.getUint32(0))) return null;
  const littleEndian = block[0] === 0x49;
  const start = view.getUint32(4, littleEndian);
  const fits = start + 2 <= block.length && start + 2 + 12 * view.getUint16(start, littleEndian) <= block.length;
  return fits ? block : null;
}

function readXmp(content: Uint8Array): string | null {
  const packet = inflated(XMP, content);
  return packet && new TextDecoder().decode(packet);
}

function readResolution(content: Uint8Array): [number, number] | null {
  if (content.length !== 8) return null;
  const [across, down] = [0, 4].map((offset) => viewOf(content).getFloat32(offset, true));
  return [across, down].every((each) => each > 1 && each <= 1e7) ? [across, down] : null;
}

function readSpace(content: Uint8Array, planes: number): Space | null {
  const named = SPACES[content[0]];
  if (content[0] && !named) {
    throw new SicError(`the file has colour space ${content[0]}, which this version does not know: upgrade sic_jax`);
  }
  if (planes < 3 || content.length !== (named ? 1 : CUSTOM_SPACE_SIZE)) return null;
  if (named) return named;
  const colorants = Array.from({ length: 9 }, (_, index) => viewOf(content).getInt32(1 + 4 * index, true));
  return isPlausible(colorants) ? { name: "custom RGB", colorants, gamma: null } : null;
}

function readRealism(content: Uint8Array): number | null {
  if (content.length !== 2) return null;
  const realism = viewOf(content).getUint16(0, true) / FULL_REALISM;
  return realism <= 1 ? realism : null;
}
