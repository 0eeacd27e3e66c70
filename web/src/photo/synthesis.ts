/** From what is known of the coefficients to pixels. */

import { bitLength } from "../format/bytes.js";
import type { Job } from "../job.js";
import { type Grid, newGrid, type Rectangle, scalar, tensorOf } from "../runtime/grid.js";
import { Noise } from "../runtime/noise.js";
import type { Run } from "../runtime/sessions.js";
import { drawInTiles } from "../runtime/tiling.js";
import type { Rendering } from "../scheme.js";
import { passesIn, type PhotoDescription } from "./description.js";
import { CHANNELS, type DecoderState, LONGEST } from "./state.js";
import { inverseWavelet, MEANS } from "./wavelet.js";

/** The texture decoder reads 4×4 places of 4 noise values for each block. */
const NOISE_SIDE = 4;
const NOISE_CHANNELS = 4;

export async function synthesise(
  run: Run,
  description: PhotoDescription,
  state: DecoderState,
  wanted: Rendering,
  job: Job,
): Promise<ImageData> {
  const { scale, realism, seed } = wanted;
  const { centroid } = description;
  // The wavelet is cheap and reaches far, so it runs before tiles are cut.
  const means = newGrid(Float64Array, state.size, MEANS);
  for (let at = 0; at < means.data.length; at++) {
    means.data[at] = valueOf(state, Math.floor(at / MEANS) * state.channels + (at % MEANS), centroid);
  }
  await inverseWavelet(run, description.wavelet, means);

  return drawInTiles(wanted, scale, description.footprints[scale], job, async (latents) => {
    const blocks = {
      left: 2 * latents.left,
      top: 2 * latents.top,
      width: 2 * latents.width,
      height: 2 * latents.height,
    };
    const [values, ...known] = mapsOf(state, means, blocks, centroid).map(tensorOf);
    if (scale > 1) return run(`preview_${scale}`, values);
    const pass = scalar(Int32Array, passesIn(description, wanted.level) - 1);
    if (!realism) return run("synthesise", values, ...known, pass);
    const texture = [scalar(Float32Array, realism), tensorOf(noiseOf(seed, blocks))];
    return run("synthesise_textured", ...texture, values, ...known, pass);
  });
}

function valueOf({ integers, knownBits }: DecoderState, at: number, centroid: number): number {
  return Math.fround(integers[at] + Math.sign(integers[at]) * centroid * (1 << (LONGEST - knownBits[at])));
}

/** The values, lengths, shifts and activity of some blocks. */
function mapsOf(state: DecoderState, means: Grid<Float64Array>, blocks: Rectangle, centroid: number) {
  const { integers, knownBits, extents, channels } = state;
  const values = newGrid(Float32Array, blocks, CHANNELS);
  const [lengths, shifts] = [newGrid(Int8Array, blocks, CHANNELS), newGrid(Int8Array, blocks, CHANNELS)];
  const activity = newGrid(Float32Array, blocks, 1);
  shifts.data.fill(LONGEST);
  for (let place = 0; place < activity.data.length; place++) {
    const [row, column] = [blocks.top + Math.floor(place / blocks.width), blocks.left + (place % blocks.width)];
    const block = row * state.size.width + column;
    const [from, to] = [block * channels, place * CHANNELS];
    for (let channel = 0; channel < channels; channel++) shifts.data[to + channel] -= knownBits[from + channel];
    for (let channel = 0; channel < extents[block]; channel++) {
      values.data[to + channel] = valueOf(state, from + channel, centroid);
      lengths.data[to + channel] = bitLength(integers[from + channel]);
    }
    for (let channel = 0; channel < MEANS; channel++) values.data[to + channel] = means.data[block * MEANS + channel];
    activity.data[place] = state.activity.interpolated(row, column);
  }
  return [values, lengths, shifts, activity];
}

/** Each of a block's 8 words gives 8 bytes, which fill half a row of its places. */
function noiseOf(seed: bigint, blocks: Rectangle): Grid<Float32Array> {
  const size = { width: NOISE_SIDE * blocks.width, height: NOISE_SIDE * blocks.height };
  const grid = newGrid(Float32Array, size, NOISE_CHANNELS);
  const noise = new Noise(seed, 8);
  const perRow = NOISE_SIDE * NOISE_CHANNELS;
  for (let row = 0; row < blocks.height; row++) {
    for (let column = 0; column < blocks.width; column++) {
      const bytes = noise.at(blocks.top + row, blocks.left + column);
      for (let line = 0, from = 0; line < NOISE_SIDE; line++) {
        const to = ((NOISE_SIDE * row + line) * blocks.width + column) * perRow;
        for (let index = 0; index < perRow; index++) grid.data[to + index] = (bytes[from++] - 127.5) / 128;
      }
    }
  }
  return grid;
}
