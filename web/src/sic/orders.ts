/** The orders in which a level's positions are coded (docs/reference/format.md). */

import type { Size } from "../format/header.js";

export type Order = "raster" | "checkerboard" | "channels";

/** The most positions in one batch of a stage that spans the picture. */
const BATCH = 512;

/** When a position is coded. Within its own level, it sees only positions of earlier stages. */
export function stageOf(order: Order, row: number, column: number): number {
  return order === "raster" ? column + 3 * row : order === "checkerboard" ? (row + column) & 1 : 0;
}

/** The positions of each batch, as row · width + column. */
export function* batchesOf(order: Order, { width, height }: Size): Generator<number[]> {
  const stages = order === "raster" ? width + 3 * (height - 1) : order === "checkerboard" ? 2 : 1;
  for (let stage = 0; stage < stages; stage++) {
    let batch: number[] = [];
    for (let row = 0; row < height; row++) {
      if (order === "raster") {
        const column = stage - 3 * row;
        if (column >= 0 && column < width) batch.push(row * width + column);
        continue;
      }
      for (let column = 0; column < width; column++) {
        if (stageOf(order, row, column) === stage && batch.push(row * width + column) === BATCH) {
          yield batch;
          batch = [];
        }
      }
    }
    if (batch.length) yield batch;
  }
}
