/** SIC's files, which sic-1 writes: the first levels are sent, and the others sampled. */

import type { Job } from "../job.js";
import { crop, type Grid, newGrid, paste, type Rectangle, scalar, tensorOf } from "../runtime/grid.js";
import type { ModelFile } from "../runtime/model-file.js";
import { Noise } from "../runtime/noise.js";
import { runnerOf } from "../runtime/sessions.js";
import { drawInTiles, latentSize, tilesOf } from "../runtime/tiling.js";
import type { Rendering, Scheme } from "../scheme.js";
import { EntropyModel, type SicDescription } from "./entropy-model.js";
import { SicLatents } from "./latents.js";
import { ONE } from "./layer.js";

export function sicScheme(file: ModelFile): Scheme {
  const { footprint, samplerFootprint } = file.description as SicDescription;
  const model = new EntropyModel(file);
  const run = runnerOf(file);

  async function render(latents: SicLatents, wanted: Rendering, job: Job): Promise<ImageData> {
    const level = scalar(Int32Array, wanted.level);
    const sent = gathered(model, latents, wanted.level, newGrid(Float32Array, latents.size, model.channels));
    let member = sent;
    if (wanted.level < model.levels.length) {
      member = newGrid(Float32Array, latents.size, model.channels);
      for (const tile of tilesOf(latents.size, samplerFootprint)) {
        await job.reach("draw", 0);
        const inputs = [crop(sent, tile.outer), ...samplerInputs(model, latents, wanted, tile.outer)];
        const [sampled] = await run("sample", ...inputs.map(tensorOf), level);
        paste(member, sampled, tile, 1);
      }
    }
    return drawInTiles(wanted, 1, footprint, job, (part) => run("synthesise", tensorOf(crop(member, part)), level));
  }

  return {
    rewinds: true,
    variantsFor: () => [0],
    open({ header, base }) {
      const latents = new SicLatents(model, latentSize(header), base);
      return {
        read(_, payload) {
          latents.readLevel(payload);
        },
        latents(level) {
          const y = newGrid(Int32Array, latents.size, model.levels[level - 1].channels[1]);
          return { data: gathered(model, latents, level, y).data, shape: [y.height, y.width, y.channels] };
        },
        render: (wanted, job) => render(latents, wanted, job),
      };
    },
  };
}

/** Fills the first channels of `y` with the first levels. */
function gathered<T extends Grid<Int32Array | Float32Array>>(
  model: EntropyModel,
  latents: SicLatents,
  levels: number,
  y: T,
): T {
  latents.levels.slice(0, levels).forEach((integers, index) => {
    const { group, channels } = model.levels[index];
    for (let from = 0, to = channels[0]; from < integers.length; to += y.channels) {
      for (let channel = 0; channel < group; channel++) y.data[to + channel] = integers[from++];
    }
  });
  return y;
}

/** The hyper means and scales of every channel, and the quantiles and bytes of those that are not sent. */
function samplerInputs(model: EntropyModel, latents: SicLatents, { level, seed }: Rendering, part: Rectangle) {
  const grids = [0, 1, 2, 3].map(() => newGrid(Float32Array, part, model.channels));
  const [means, scales, quantiles, lowBytes] = grids.map((grid) => grid.data);
  const noise = new Noise(seed, model.channels);
  const hyper = new Int32Array(2 * model.channels);
  const first = model.levels[level].channels[0];
  for (let row = part.top, start = 0; row < part.top + part.height; row++) {
    for (let column = part.left; column < part.left + part.width; column++, start += model.channels) {
      for (const each of model.levels) {
        latents.hyperAt(each, row, column, hyper);
        for (let channel = 0, to = start + each.channels[0]; channel < each.group; channel++, to++) {
          scales[to] = model.scaleOf(hyper[channel]);
          means[to] = hyper[each.group + channel] / ONE;
        }
      }
      const bytes = noise.at(row, column, first);
      for (let channel = first, at = 8 * first; channel < model.channels; channel++, at += 8) {
        quantiles[start + channel] = ((bytes[at + 7] << 16) | (bytes[at + 6] << 8) | bytes[at + 5]) / 2 ** 24;
        lowBytes[start + channel] = bytes[at];
      }
    }
  }
  return grids;
}
