/** Batches of integers under tables of 64 symbols, with an escape for the far ones (docs/reference/format.md). */

import type { RangeDecoder } from "../format/range-decoder.js";

const SYMBOL_BITS = 6;
const SYMBOLS = 64;
const RADIUS = 31;
const PIECE_BITS = 16;

/** For each integer of a batch: its table, the centre of that, and how many of its low bits are sent as they are. */
export class Coding {
  readonly tables: Int32Array;
  readonly centres: Int32Array;
  readonly lowBits: Uint8Array;

  constructor(count: number) {
    this.tables = new Int32Array(count);
    this.centres = new Int32Array(count);
    this.lowBits = new Uint8Array(count);
  }
}

export class Tables {
  private readonly sums: Int32Array;

  /** `frequencies` is [tables, 64]. */
  constructor(frequencies: Int32Array) {
    this.sums = new Int32Array((frequencies.length / SYMBOLS) * (SYMBOLS + 1));
    frequencies.forEach((frequency, index) => {
      const at = index + Math.floor(index / SYMBOLS);
      this.sums[at + 1] = this.sums[at] + frequency;
    });
  }

  read(decoder: RangeDecoder, { tables, centres, lowBits }: Coding): Float64Array {
    const values = new Float64Array(tables.length);
    const escaped: number[] = [];
    for (let index = 0; index < values.length; index++) {
      values[index] = decoder.symbol(this.sums, tables[index] * (SYMBOLS + 1), SYMBOL_BITS) - RADIUS;
      if (values[index] > RADIUS) escaped.push(index);
    }
    const tags = escaped.map(() => decoder.bits(6));
    const lows = tags.map((tag) => decoder.bits(Math.min(tag >> 1, PIECE_BITS)));
    tags.forEach((tag, index) => {
      const high = decoder.bits((tag >> 1) - PIECE_BITS);
      values[escaped[index]] = (tag & 1 ? -1 : 1) * (RADIUS + 2 ** (tag >> 1) + 2 ** PIECE_BITS * high + lows[index]);
    });
    for (let index = 0; index < values.length; index++) {
      values[index] = (centres[index] + values[index]) * (1 << lowBits[index]) + decoder.bits(lowBits[index]);
    }
    return values;
  }
}
