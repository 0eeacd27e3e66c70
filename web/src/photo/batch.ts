/** Reads the binary decisions of one batch (docs/reference/format.md). */

import { type Decisions, ENDED, TOTAL } from "../format/range-decoder.js";
import { type DecoderState, LONGEST } from "./state.js";

/** The frequency of a yes in a coded-block flag. A coefficient is skipped if its own is lower. */
export const CODED_BLOCK = TOTAL >> 10;
/** In a coded block, a skipped coefficient is about this likely to be significant. */
const RAISED = TOTAL >> 5;
const BYPASS = TOTAL >> 1;
const SCALES = 193;
/** Where each row of the model's `frequencies` starts. The first is SIGNIFICANCE. */
const [PREFIX, FIRST_REFINEMENT, LATER_REFINEMENT] = [SCALES, 2 * SCALES, 3 * SCALES];

/** The blocks of one colour of a checkerboard in a strip. */
export interface Batch {
  blocks: Int32Array;
  /** The format's U, for each of the C channels. */
  usualShifts: number[];
  /** [blocks, C]: the shift that the adaptive quantiser wants. */
  targets: Uint8Array;
  /** [blocks, C]: the outputs of `flags_output`. */
  outputs: Uint8Array;
}

/** A coefficient that may have more decisions after its first. */
interface Open {
  block: number;
  channel: number;
  target: number;
  scale: number;
  negative: boolean;
  /** So far, if it has just become significant. Otherwise 0. */
  length: number;
}

export class BatchReader {
  /** The coded-block flags so far that no skipped coefficient has borne out. An encoder sets none. */
  needlessFlags = 0;
  private readonly skipped: number;
  private readonly raised: number;

  constructor(
    private readonly frequencies: Int32Array,
    private readonly state: DecoderState,
  ) {
    const below = (limit: number) => frequencies.subarray(0, SCALES).filter((each) => each < limit).length;
    [this.skipped, this.raised] = [below(CODED_BLOCK), below(RAISED)];
  }

  /** If the decisions run out, each coefficient keeps what they have said about it. */
  read(decoder: Decisions, batch: Batch): void {
    const flags = batch.blocks.map(() => decoder.decide(CODED_BLOCK, 1));
    if (flags.includes(ENDED)) return;
    const open = this.readFirstDecisions(decoder, batch, flags);
    this.readLengths(decoder, open);
    this.readLastBits(decoder, open);
  }

  private readFirstDecisions(decoder: Decisions, batch: Batch, flags: Int32Array): Open[] {
    const { blocks, usualShifts, targets, outputs } = batch;
    const { frequencies, skipped, raised } = this;
    const { integers, knownBits, channels } = this.state;
    const open: Open[] = [];
    for (let index = 0, from = 0; index < blocks.length; index++) {
      const block = blocks[index];
      let needless = flags[index] > 0;
      for (let channel = 0, at = block * channels; channel < usualShifts.length; channel++, at++, from++) {
        const target = targets[from];
        const shift = LONGEST - knownBits[at];
        if (target >= shift) continue;
        const integer = integers[at];
        let scale = outputs[from] - 32 - 12 * (target - usualShifts[channel]);
        const isSkipped = !integer && scale < skipped;
        if (isSkipped) {
          if (!flags[index]) {
            knownBits[at] = LONGEST - target;
            continue;
          }
          scale = raised;
        }
        scale = Math.min(Math.max(scale, 0), SCALES - 1);
        if (integer) {
          const table = Math.abs(integer) >> shift === 1 ? FIRST_REFINEMENT : LATER_REFINEMENT;
          this.refine(at, decoder.decide(frequencies[table + scale], 1));
          if (shift - 1 > target) open.push({ block, channel, target, scale, negative: integer < 0, length: 0 });
        } else {
          const symbol = decoder.decide(frequencies[scale], frequencies[scale] >> 1);
          if (symbol === 0) knownBits[at] = LONGEST - target;
          if (symbol > 0) open.push({ block, channel, target, scale, negative: symbol === 2, length: target + 1 });
          if (symbol > 0 && isSkipped) needless = false;
        }
      }
      if (needless) this.needlessFlags++;
    }
    return open;
  }

  private readLengths(decoder: Decisions, open: Open[]): void {
    const { integers, knownBits, extents } = this.state;
    for (let growing = open.filter((each) => each.length); growing.length;) {
      growing = growing.filter((each) => {
        const at = this.placeOf(each);
        const room = each.length < LONGEST - knownBits[at];
        const longer = room ? decoder.decide(this.frequencies[PREFIX + each.scale], 1) : 0;
        if (longer > 0) each.length++;
        if (longer === 0) {
          integers[at] = (each.negative ? -1 : 1) << (each.length - 1);
          knownBits[at] = LONGEST - (each.length - 1);
          extents[each.block] = Math.max(extents[each.block], each.channel + 1);
        }
        return longer > 0;
      });
    }
  }

  private readLastBits(decoder: Decisions, open: Open[]): void {
    const isCoarse = (each: Open) => LONGEST - this.state.knownBits[this.placeOf(each)] > each.target;
    for (let coarse = open.filter(isCoarse); coarse.length; coarse = coarse.filter(isCoarse)) {
      for (const each of coarse) {
        const symbol = decoder.decide(BYPASS, 1);
        if (symbol === ENDED) return;
        this.refine(this.placeOf(each), symbol);
      }
    }
  }

  /** Appends a bit to a significant coefficient. */
  private refine(at: number, symbol: number): void {
    if (symbol === ENDED) return;
    const { integers, knownBits } = this.state;
    const shift = LONGEST - ++knownBits[at];
    if (symbol) integers[at] += Math.sign(integers[at]) << shift;
  }

  private placeOf({ block, channel }: Open): number {
    return block * this.state.channels + channel;
  }
}
