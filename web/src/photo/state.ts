/** What the decoder knows of each coefficient, and the networks' inputs that follow from it. */

import { bitLength } from "../format/bytes.js";
import type { Size } from "../format/header.js";
import type { Grid } from "../runtime/grid.js";
import type { ActivityMap } from "./activity-map.js";
import type { Pass } from "./description.js";

export const CHANNELS = 192;
/** The shift that every coefficient starts with. */
export const LONGEST = 17;
/** The inputs before the sizes: a block's band of the wavelet, one-hot, and its activity. */
const PLACE = 14;
const OCTAVE = 16;
const LONGEST_READ = 14;

/** Every array starts as zeros, so it takes no memory until it is written. A false size fails before it costs much. */
export class DecoderState {
  /** [blocks, channels], with zeros for the bits that are not known yet. */
  readonly integers: Int32Array;
  /** [blocks, channels]: `LONGEST` less the shift. */
  readonly knownBits: Uint8Array;
  /** For each block, the channel from which on every integer is 0. */
  readonly extents: Uint8Array;

  /** `size` is in blocks. The first passes need not all of the 192 `channels`. */
  constructor(
    readonly size: Size,
    readonly channels: number,
    readonly activity: ActivityMap,
  ) {
    const blocks = size.width * size.height;
    this.integers = new Int32Array(blocks * channels);
    this.knownBits = new Uint8Array(blocks * channels);
    this.extents = new Uint8Array(blocks);
  }

  /** [rows + 2, width + 2, 14 + C]: the places and sizes of some rows of blocks, with a border. */
  inputs({ floors }: Pass, top: number, rows: number): Grid<Uint8Array> {
    const { integers, extents, size } = this;
    const [width, channels] = [size.width + 2, PLACE + floors.length];
    const data = new Uint8Array((rows + 2) * width * channels);
    data.set(
      floors.map((floor) => Math.max(-floor, 0)),
      PLACE,
    );
    for (let filled = channels; filled < data.length; filled *= 2) data.copyWithin(filled, 0, filled);
    for (let row = Math.max(top - 1, 0); row < Math.min(top + rows + 1, size.height); row++) {
      for (let column = 0; column < size.width; column++) {
        const block = row * size.width + column;
        const start = ((row - top + 1) * width + column + 1) * channels;
        data[start + bandOf(row, column)] = OCTAVE;
        data[start + PLACE - 1] = (OCTAVE / 2) * this.activity.at(row, column);
        for (let channel = 0, from = block * this.channels; channel < extents[block]; channel++) {
          const integer = integers[from + channel];
          if (!integer) continue;
          const length = Math.min(bitLength(integer), LONGEST_READ);
          data[start + PLACE + channel] = Math.max(OCTAVE * length - floors[channel], 0);
        }
      }
    }
    return { data, height: rows + 2, width, channels };
  }
}

function bandOf(row: number, column: number): number {
  for (let level = 0; level < 4; level++) {
    const odd = 2 * ((row >> level) & 1) + ((column >> level) & 1);
    if (odd) return 3 * level + odd - 1;
  }
  return 12;
}
