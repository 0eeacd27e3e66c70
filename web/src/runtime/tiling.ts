/** Applies a transform to overlapping tiles, which bounds its memory. The result is that of the whole picture. */

import { SicError } from "../errors.js";
import type { Size } from "../format/header.js";
import type { Job } from "../job.js";
import type { Rectangle, Tile } from "./grid.js";

/** The pixels for each latent, along one side. */
const STRIDE = 16;
/** A tile's widest feature map holds about this many floats, before its margins. */
const TILE_VALUES = 2 ** 25;
/** In latents. With this, no model's tile takes more than about a third of WebAssembly's 4 GB. */
const LARGEST_TILE = 80;

/** Lengths are in latents. */
export interface Footprint {
  /** How far a tile's border affects the results inside it. */
  reach: number;
  /** Tiles start at multiples of this. */
  alignment: number;
  /** In the widest feature map. */
  valuesPerPixel: number;
}

export function latentSize(picture: Size): Size {
  return reducedSize(picture, STRIDE);
}

export function reducedSize({ width, height }: Size, scale: number): Size {
  return { width: Math.ceil(width / scale), height: Math.ceil(height / scale) };
}

export function tilesOf(size: Size, { reach, alignment, valuesPerPixel }: Footprint): Tile[] {
  const margin = Math.ceil(reach / alignment) * alignment;
  const affordable = Math.floor(Math.sqrt(TILE_VALUES / valuesPerPixel) / STRIDE);
  const side = Math.min(Math.max(affordable, 2 * margin), LARGEST_TILE);

  function spans(length: number) {
    const units = Math.ceil(length / alignment);
    // A side that is no longer than a tile with its margins gains nothing from being cut.
    const count = length <= side + 2 * margin ? 1 : Math.min(Math.ceil(length / side), units);
    const edge = (index: number) => Math.min(Math.floor((units * index) / count) * alignment, length);
    return Array.from({ length: count }, (_, index) => ({
      inner: [edge(index), edge(index + 1)],
      outer: [Math.max(edge(index) - margin, 0), Math.min(edge(index + 1) + margin, length)],
    }));
  }

  return spans(size.height).flatMap((rows) =>
    spans(size.width).map((columns) => ({
      inner: rectangle(rows.inner, columns.inner),
      outer: rectangle(rows.outer, columns.outer),
    })),
  );
}

/** An opaque picture at a scale. For a rectangle of latents, `transform` gives its pixels as RGB from 0 to 1. */
export async function drawInTiles(
  picture: Size,
  scale: number,
  footprint: Footprint,
  job: Job,
  transform: (latents: Rectangle) => Promise<Float32Array[]>,
): Promise<ImageData> {
  const { width, height } = reducedSize(picture, scale);
  const pixels = new Uint8ClampedArray(4 * width * height).fill(255);
  const factor = STRIDE / scale;
  const tiles = tilesOf(latentSize(picture), footprint);
  for (const [index, { inner, outer }] of tiles.entries()) {
    await job.reach("draw", index / tiles.length);
    const [rgb] = await transform(outer);
    const [left, right] = [factor * inner.left, Math.min(factor * (inner.left + inner.width), width)];
    for (let row = factor * inner.top; row < Math.min(factor * (inner.top + inner.height), height); row++) {
      const from = ((row - factor * outer.top) * outer.width + inner.left - outer.left) * factor;
      copyRow(rgb, 3 * from, pixels.subarray(4 * (row * width + left), 4 * (row * width + right)));
    }
  }
  return new ImageData(pixels, width, height);
}

/** The array limits and rounds each value. */
function copyRow(rgb: Float32Array, from: number, row: Uint8ClampedArray): void {
  let sum = 0;
  for (let to = 0; to < row.length; to += 4, from += 3) {
    sum += (row[to] = 255 * rgb[from]) + (row[to + 1] = 255 * rgb[from + 1]) + (row[to + 2] = 255 * rgb[from + 2]);
  }
  if (!Number.isFinite(sum))
    throw new SicError("the model produced values that are not finite; its weights are unusable");
}

function rectangle([top, bottom]: number[], [left, right]: number[]): Rectangle {
  return { left, top, width: right - left, height: bottom - top };
}
