/** The inverse of the wavelet over the blocks' means. `sic_jax/models/photo/bands.py` defines it. */

import { crop, type Grid, newGrid, paste, tensorOf } from "../runtime/grid.js";
import type { Run } from "../runtime/sessions.js";
import { tilesOf } from "../runtime/tiling.js";
import type { Wavelet } from "./description.js";

export const MEANS = 3;
const LEVELS = 4;
/** At this many of them, a network predicts the high bands from the low one. */
const PREDICTED_LEVELS = 3;

/** In place, on [rows, columns, 3]. Each level's low band lies at the even places of the level before. */
export async function inverseWavelet(run: Run, wavelet: Wavelet, means: Grid<Float64Array>): Promise<void> {
  for (let level = LEVELS - 1; level >= 0; level--) {
    const [rows, columns] = [means.height, means.width].map((side) => Math.ceil(side / 2 ** level));
    const band = { data: means.data, rows, columns, down: (means.width * MEANS) << level, across: MEANS << level };
    if (level < PREDICTED_LEVELS) await addPrediction(run, wavelet, band, 2 << level);
    for (let channel = 0; channel < MEANS; channel++) {
      for (let column = 0; column < columns; column++) {
        merge(wavelet, band.data, column * band.across + channel, band.down, rows);
      }
      for (let row = 0; row < rows; row++) merge(wavelet, band.data, row * band.down + channel, band.across, columns);
    }
  }
}

/** One level's places among the means. `down` and `across` are the distances between them in `data`. */
interface Band {
  data: Float64Array;
  rows: number;
  columns: number;
  down: number;
  across: number;
}

async function addPrediction(run: Run, { footprint }: Wavelet, band: Band, gain: number): Promise<void> {
  const { data, rows, columns, down, across } = band;
  const low = newGrid(Float32Array, { width: Math.ceil(columns / 2), height: Math.ceil(rows / 2) }, MEANS);
  for (let row = 0, to = 0; row < rows; row += 2) {
    for (let column = 0; column < columns; column += 2) {
      const at = row * down + column * across;
      for (let channel = 0; channel < MEANS; channel++) low.data[to++] = data[at + channel] / gain;
    }
  }
  // For each channel: its prediction, and how far it follows the brightness that is left unpredicted.
  const found = newGrid(Float32Array, { width: 2 * low.width, height: 2 * low.height }, 2 * MEANS);
  for (const tile of tilesOf(low, footprint)) {
    const [output] = await run("high_bands", tensorOf(crop(low, tile.outer)));
    paste(found, output, tile, 2);
  }
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      const at = row * down + column * across;
      const from = (row * found.width + column) * found.channels;
      const brightness = data[at];
      for (let channel = 0; channel < MEANS; channel++) {
        data[at + channel] += gain * found.data[from + channel] + found.data[from + MEANS + channel] * brightness;
      }
    }
  }
}

/** Undoes one level along a line of any length, whose ends are mirrored. */
function merge({ lifts, lowGain }: Wavelet, data: Float64Array, start: number, stride: number, length: number): void {
  if (length === 1) {
    data[start] *= Math.SQRT1_2;
    return;
  }
  for (let index = 0; index < length; index++) data[start + index * stride] *= index % 2 ? lowGain : 1 / lowGain;
  for (let step = lifts.length - 1; step >= 0; step--) {
    for (let index = 1 - (step % 2); index < length; index += 2) {
      const before = Math.abs(index - 1);
      const after = index + 1 < length ? index + 1 : index - 1;
      data[start + index * stride] -= lifts[step] * (data[start + before * stride] + data[start + after * stride]);
    }
  }
}
