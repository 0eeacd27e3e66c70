/** The activity map: one of 16 classes for each cell of 4×4 blocks (docs/reference/format.md, Segmentation maps). */

import { forged } from "../errors.js";
import { viewOf } from "../format/bytes.js";
import type { Size } from "../format/header.js";
import { InvalidWords, RangeDecoder, TOTAL } from "../format/range-decoder.js";

const CELL = 4;
const CLASS_BITS = 4;
/** Probabilities are rounded to this many steps. */
const STEPS = 4096;
/** Sixteen patterns of equal neighbours, with up to three candidates each. The contexts of a class's bits follow. */
const CANDIDATE_CONTEXTS = 16 * 3;

export class ActivityMap {
  private readonly width: number;
  private readonly height: number;
  private readonly classes: Uint8Array;

  /** `base` is the base payload after any parts and alpha. */
  constructor(base: Uint8Array, blocks: Size) {
    this.width = Math.ceil(blocks.width / CELL);
    this.height = Math.ceil(blocks.height / CELL);
    this.classes = new Uint8Array(this.width * this.height);
    const end = base.length < 4 ? Infinity : 4 + 4 * viewOf(base).getUint32(0, true);
    try {
      if (end > base.length) throw new InvalidWords();
      this.read(new RangeDecoder(base.subarray(4, end)));
    } catch (error) {
      throw error instanceof InvalidWords ? forged("its map cannot be read") : error;
    }
    if (end < base.length) throw forged("no encoder writes such a base chunk");
  }

  /** The class of a block's cell, as the exact networks read it. */
  at(row: number, column: number): number {
    return this.classes[Math.floor(row / CELL) * this.width + Math.floor(column / CELL)];
  }

  /** As the synthesis reads it, so that no cell's border shows. */
  interpolated(row: number, column: number): number {
    const y = Math.min(Math.max((row + 0.5) / CELL - 0.5, 0), this.height - 1);
    const x = Math.min(Math.max((column + 0.5) / CELL - 0.5, 0), this.width - 1);
    const along = (start: number) =>
      this.classes[start + Math.floor(x)] * (1 - (x % 1)) + this.classes[start + Math.ceil(x)] * (x % 1);
    return along(Math.floor(y) * this.width) * (1 - (y % 1)) + along(Math.ceil(y) * this.width) * (y % 1);
  }

  private read(decoder: RangeDecoder): void {
    const { classes, width } = this;
    const counts = new Int32Array(2 * (CANDIDATE_CONTEXTS + 2 ** CLASS_BITS)).fill(1);

    function decide(context: number): number {
      const [no, yes] = [counts[2 * context], counts[2 * context + 1]];
      const chance = Math.max(Math.floor((STEPS * yes) / (no + yes)), 1);
      const decision = Math.min(decoder.decide((TOTAL / STEPS) * chance, 0), 1);
      counts[2 * context + decision] += 2;
      return decision;
    }

    function spelledOut(): number {
      let node = 1;
      while (node < 2 ** CLASS_BITS) node = 2 * node + decide(CANDIDATE_CONTEXTS + node);
      return node - 2 ** CLASS_BITS;
    }

    for (let at = 0; at < classes.length; at++) {
      const column = at % width;
      const above = at - width;
      const west = column ? classes[at - 1] : above >= 0 ? classes[above] : 0;
      const north = above >= 0 ? classes[above] : west;
      const northEast = above >= 0 && column + 1 < width ? classes[above + 1] : north;
      const northWest = above >= 0 && column ? classes[above - 1] : north;
      const alike = [west === north, north === northEast, west === northWest, north === northWest];
      const pattern = alike.reduce((sum, each) => 2 * sum + Number(each), 0);
      const candidates = [...new Set([west, north, northEast])];
      classes[at] = candidates.find((_, rank) => decide(3 * pattern + rank)) ?? spelledOut();
    }
  }
}
