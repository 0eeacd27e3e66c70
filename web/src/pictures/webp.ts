/**
 * Lossless WebP streams without their headers, through libwebp.
 *
 * A browser's own decoder gives its pixels only through a canvas, to which some add noise against fingerprinting.
 */

import createModule from "@jsquash/webp/codec/dec/webp_dec.js";

import { joined, viewOf } from "../format/bytes.js";
import type { Size } from "../format/header.js";
import type { Asset } from "../messages.js";
import { download } from "../runtime/downloads.js";

const LARGEST_SIDE = 16383;
/** With blanks for the two lengths, and for the picture's size. */
const HEADER = "RIFF____WEBPVP8L____\x2f____";

/** Gives RGBA whose alpha means nothing, or `null` if the stream is not valid. */
export type DecodeWebp = (stream: Uint8Array, size: Size) => Uint8ClampedArray | null;

/** Its memory never shrinks, so each file has a decoder of its own. */
export async function webpDecoder(asset: Asset): Promise<DecodeWebp> {
  const settings = { wasmBinary: await download(asset), locateFile: () => asset.url };
  const libwebp = await createModule(settings);
  return (stream, { width, height }) => {
    if (Math.max(width, height) > LARGEST_SIDE) return null;
    const length = 5 + stream.length;
    const file = joined([new TextEncoder().encode(HEADER), stream, new Uint8Array(length % 2)]);
    const view = viewOf(file);
    view.setUint32(4, file.length - 8, true);
    view.setUint32(16, length, true);
    view.setUint32(21, (width - 1) | ((height - 1) << 14), true);
    return libwebp.decode(file)?.data ?? null;
  };
}
