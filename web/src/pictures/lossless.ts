/** Files that hold their pixels exactly, as tiles of lossless WebP (docs/reference/format.md). */

import { forged } from "../errors.js";
import { viewOf } from "../format/bytes.js";
import type { Container } from "../format/container.js";
import type { Job } from "../job.js";
import type { Rectangle } from "../runtime/grid.js";
import type { DecodeWebp } from "./webp.js";

const TILE = 4096;

/** Opaque. The file's alpha is already split off. */
export async function losslessPicture(file: Container, decodeWebp: DecodeWebp, job: Job): Promise<ImageData> {
  const { width, height } = file.header;
  const pixels = new Uint8ClampedArray(4 * width * height);
  const tiles = tilesIn(file);
  for (const [index, tile] of tiles.entries()) {
    await job.reach("draw", index / tiles.length);
    const found = decodeWebp(tile.stream, tile);
    if (!found) throw damaged();
    for (let at = 3; at < found.length; at += 4) found[at] = 255;
    for (let row = 0; row < tile.height; row++) {
      const line = found.subarray(4 * row * tile.width, 4 * (row + 1) * tile.width);
      pixels.set(line, 4 * ((tile.top + row) * width + tile.left));
    }
  }
  return new ImageData(pixels, width, height);
}

function tilesIn({ header: { width, height }, base, levels: [payload] }: Container) {
  const tiles: (Rectangle & { stream: Uint8Array })[] = [];
  let end = 0;
  for (let top = 0; top < height; top += TILE) {
    for (let left = 0; left < width; left += TILE) {
      const start = end + 4;
      if (start >= payload.length) throw damaged();
      end = start + viewOf(payload).getUint32(end, true);
      const size = { width: Math.min(TILE, width - left), height: Math.min(TILE, height - top) };
      tiles.push({ left, top, ...size, stream: payload.subarray(start, end) });
    }
  }
  if (base.length || end !== payload.length) throw damaged();
  return tiles;
}

function damaged() {
  return forged("its lossless pixels cannot be read");
}
