/**
 * The range decoder of docs/reference/format.md.
 *
 * Its state has 64 bits, and a number holds 53. So each value is split into its high 40 bits and its low 24, which
 * keeps every product exact and is many times faster than BigInt.
 */

import { forged, SicError } from "../errors.js";
import { viewOf } from "./bytes.js";

/** What a table's frequencies add up to, and the weight of a value's high part. */
export const TOTAL = 2 ** 24;
/** In place of a symbol that a level's prefix does not hold. */
export const ENDED = -1;

/** No encoder wrote this chunk under these tables. */
export class InvalidWords extends SicError {
  constructor() {
    super("the file is damaged: its checksums match, but a chunk is not valid range-coded data");
  }
}

export interface Decisions {
  /** 0, 1 or 2 under the table [2²⁴ − yes, yes − last, last], or `ENDED`. */
  decide(yes: number, last: number): number;
}

export class RangeDecoder implements Decisions {
  private readonly view: DataView;
  private readonly words: number;
  private wordsRead = 0;
  private offsetHigh = 0;
  private offsetLow = 0;
  /** The range without its low 24 bits, which no step uses. */
  private unit = 2 ** 40 - 1;

  /** With `fill`, that word follows the data for ever. Otherwise one word of zeros does. */
  constructor(
    data: Uint8Array,
    private readonly fill?: number,
  ) {
    if (fill === undefined && (!data.length || data.length % 4)) throw new InvalidWords();
    this.view = viewOf(data);
    this.words = Math.floor(data.length / 4);
    this.shiftIn(this.word());
  }

  decide(yes: number, last: number): number {
    if (!this.reaches(TOTAL - yes)) {
      this.narrow(TOTAL - yes);
      return 0;
    }
    if (!this.reaches(TOTAL - last)) {
      this.take(TOTAL - yes, yes - last);
      return 1;
    }
    this.take(TOTAL - last, last);
    return 2;
  }

  /** A symbol of the table whose 2^bits + 1 running sums begin at `start` in `sums`. */
  symbol(sums: Int32Array, start: number, bits: number): number {
    let at = start;
    for (let step = 1 << (bits - 1); step; step >>= 1) if (this.reaches(sums[at + step])) at += step;
    this.take(sums[at], sums[at + 1] - sums[at]);
    return at - start;
  }

  /** One of 2^count equally likely symbols. For a count of 0 or less, it reads nothing. */
  bits(count: number): number {
    if (count <= 0) return 0;
    const size = TOTAL >> count;
    let start = 0;
    for (let step = TOTAL >> 1; step >= size; step >>= 1) if (this.reaches(start + step)) start += step;
    this.take(start, size);
    return start / size;
  }

  /** Refuses a chunk that holds more than was read. */
  finish(): void {
    if (this.wordsRead < this.words || this.offsetHigh * TOTAL + this.offsetLow >= 2 ** 33 - 1)
      throw new InvalidWords();
  }

  get bitsRead(): number {
    return 32 * this.wordsRead - Math.log2(this.unit * TOTAL);
  }

  /**
   * After `finish`: whether the chunk ends as an encoder ends it. That takes the least word within the range, and adds
   * a word of zeros only if others could leave the range.
   */
  get endsAsWritten(): boolean {
    const offset = this.offsetHigh * TOTAL + this.offsetLow;
    const slack = this.unit - Math.floor((offset + 2 ** 32) / TOTAL);
    const padded = this.wordsRead === this.words;
    return offset < 2 ** 32 && (padded ? slack <= 0 && !this.view.getUint32(4 * this.words - 4) : slack >= 0);
  }

  /** Whether offset ≥ unit · sum. The difference is rounded only if it is large, and that keeps its sign. */
  private reaches(sum: number): boolean {
    const unitHigh = Math.floor(this.unit / TOTAL);
    return (this.offsetHigh - unitHigh * sum) * TOTAL + this.offsetLow >= (this.unit - unitHigh * TOTAL) * sum;
  }

  /** Moves into the interval of a symbol. */
  private take(start: number, frequency: number): void {
    if (this.offsetHigh >= this.unit) throw new InvalidWords();
    const unitHigh = Math.floor(this.unit / TOTAL);
    const low = this.offsetLow - (this.unit - unitHigh * TOTAL) * start;
    const borrow = Math.floor(low / TOTAL);
    this.offsetHigh += borrow - unitHigh * start;
    this.offsetLow = low - borrow * TOTAL;
    this.narrow(frequency);
  }

  private narrow(frequency: number): void {
    const unitHigh = Math.floor(this.unit / TOTAL);
    const unit = unitHigh * frequency + Math.floor(((this.unit - unitHigh * TOTAL) * frequency) / TOTAL);
    if (unit >= 256) {
      this.unit = unit;
    } else {
      this.unit *= frequency * 256;
      this.shiftIn(this.offsetHigh * TOTAL + this.offsetLow);
    }
  }

  /** Makes the offset `top` · 2³² and the next word. */
  private shiftIn(top: number): void {
    const word = this.word();
    this.offsetHigh = top * 256 + (word >>> 24);
    this.offsetLow = word & (TOTAL - 1);
  }

  private word(): number {
    const index = this.wordsRead++;
    if (index < this.words) return this.view.getUint32(4 * index, true);
    if (this.fill === undefined && index > this.words) throw new InvalidWords();
    return this.fill ?? 0;
  }
}

/** Reads a prefix of a chunk. It gives the symbols that are the same whatever follows. */
export class PrefixDecoder implements Decisions {
  ended = false;
  private readonly lowest: RangeDecoder;
  private readonly highest: RangeDecoder;

  constructor(prefix: Uint8Array) {
    this.lowest = new RangeDecoder(prefix, 0);
    this.highest = new RangeDecoder(prefix, 2 ** 32 - 1);
  }

  decide(yes: number, last: number): number {
    if (this.ended) return ENDED;
    try {
      const symbol = this.lowest.decide(yes, last);
      if (symbol === this.highest.decide(yes, last)) return symbol;
    } catch (error) {
      if (!(error instanceof InvalidWords)) throw error;
    }
    this.ended = true;
    return ENDED;
  }
}

/** Refuses a chunk that is too short for symbols of at least that many bits, before any work is spent on them. */
export function checkRoom(chunk: Uint8Array, bits: number): void {
  if (bits > 8 * chunk.length + 1) throw forged("it holds too little for a picture of its size");
}
