/** The models that this build decodes, and the checks that need only a file's header. */

import { LIMITS, MODELS, OTHER_MODELS } from "../generated/catalogue.js";
import { SicError, withCommas } from "./errors.js";
import type { Header } from "./format/header.js";
import type { Scale } from "./types.js";

export interface ModelEntry {
  name: string;
  /** The length of its file. */
  bytes: number;
  kind: "adaptive" | "sic";
  fingerprint: string;
  levels: number;
  /** How many levels are worth decoding at each scale. */
  levelsFor: Record<Scale, number>;
  /** Whether it renders at a scale itself, with less work. */
  previews: boolean;
  hasGenerator: boolean;
  usualRealism: number;
}

export interface Limits {
  side: number;
  pixels: number;
  usualPixels: number;
}

export interface Space {
  name: string;
  /** X, Y and Z of red, of green and of blue, times 65,536. */
  colorants: readonly number[];
  /** `null` is sRGB's curve. */
  gamma: number | null;
}

/** The model that a file needs, or `null` for a lossless one. Refuses a foreign file, and one that is too large. */
export function admit(header: Header, maxPixels: number = LIMITS.usualPixels): ModelEntry | null {
  const model = header.lossless ? null : modelOf(header);
  const { width, height } = header;
  const tooLarge = (limit: number, rest = "") =>
    new SicError(`the file's picture is ${width}×${height}, more than the limit of ${withCommas(limit)} pixels${rest}`);
  const pixels = width * height;
  if (pixels > LIMITS.pixels) throw tooLarge(LIMITS.pixels);
  if (Math.max(width, height) > LIMITS.side) throw tooLarge(LIMITS.side, " on a side");
  if (!Number.isFinite(maxPixels) || maxPixels < 1) {
    throw new SicError(`maxPixels must be a number from 1, got ${maxPixels}`);
  }
  if (pixels > maxPixels) {
    const ways = `--max-pixels ${pixels}, or max_pixels=${pixels}, or in JavaScript maxPixels: ${pixels}`;
    throw tooLarge(Math.floor(maxPixels), `; to decode it, give ${ways}`);
  }
  return model;
}

function modelOf({ fingerprint, levels }: Header): ModelEntry {
  const model = MODELS.find((each) => each.fingerprint === fingerprint && each.levels === levels);
  if (model) return model;
  const bundled = OTHER_MODELS[fingerprint];
  const here = MODELS.map((each) => each.name).join(" and ");
  const advice = bundled ? "" : " --model MODEL";
  throw new SicError(
    `the file was made with another model: it needs ${bundled ?? fingerprint}, and this decoder has ${here}; ` +
      `open it with sic_jax's command: sic decompress IN.sic OUT.png${advice}`,
  );
}
