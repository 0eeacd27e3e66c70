/** Decodes `.sic` files in a browser. Importing this module also defines `<sic-image>`. */

import { ask, type Bytes } from "./client.js";
import { SicImage } from "./element/sic-image.js";
import type { DecodeOptions, Info, Latents, ReadOptions } from "./types.js";

export { SicError } from "./errors.js";
export { SicImage };
export type { Bytes, DecodeOptions, Info, Latents, ReadOptions };
export type { Progress, Scale } from "./types.js";

/** A file's picture, in sRGB. Its pixels are within 1 of those of Python's `Codec.decompress`. */
export function decode(bytes: Bytes, options: DecodeOptions = {}): Promise<ImageData> {
  return ask("decode", bytes, options);
}

/** The integers that a file holds, which are the same on every machine. */
export function decodeLatents(bytes: Bytes, options: ReadOptions = {}): Promise<Latents> {
  return ask("decodeLatents", bytes, options);
}

/** Checks a file's checksums and describes it. This fetches no model. */
export function inspect(bytes: Bytes, options: ReadOptions = {}): Promise<Info> {
  return ask("inspect", bytes, options);
}

declare global {
  interface HTMLElementTagNameMap {
    "sic-image": SicImage;
  }
}

// A server that renders pages may import this module too.
if ("customElements" in globalThis && !customElements.get("sic-image")) customElements.define("sic-image", SicImage);
