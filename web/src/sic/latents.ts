/** Reads z, and then each level of y (docs/reference/format.md). */

import { SicError } from "../errors.js";
import { bitLength } from "../format/bytes.js";
import type { Size } from "../format/header.js";
import { RangeDecoder } from "../format/range-decoder.js";
import { type Grid, newGrid } from "../runtime/grid.js";
import { reducedSize } from "../runtime/tiling.js";
import type { EntropyModel, Level } from "./entropy-model.js";
import { Coding } from "./integers.js";
import { clip, type Layer, leaky, ONE } from "./layer.js";
import { batchesOf, stageOf } from "./orders.js";

const LARGEST_LATENT = 2 ** 30;
/** The positions of y for each of z, along one side. */
const HYPER_STRIDE = 4;

export class SicLatents {
  /** For each level that has been read, its integers as [positions, G]. */
  readonly levels: Int32Array[] = [];
  /** The same levels as the context reads them. */
  private readonly inputs: Int32Array[] = [];
  /** The input of the hyper-synthesis's last layer. That runs only where it is needed, so a false size fails soon. */
  private readonly hidden: Grid<Int32Array>;

  /** `size` is y's. */
  constructor(
    private readonly model: EntropyModel,
    readonly size: Size,
    base: Uint8Array,
  ) {
    this.hidden = model.hyperLayers.reduce(doubled, readZ(model, base, reducedSize(size, HYPER_STRIDE)));
  }

  /** Writes a level's G hyper scales at a position, and then its G hyper means. */
  hyperAt(level: Level, row: number, column: number, target: Int32Array): void {
    level.hyper.addWindow(this.hidden, row, column).finish(target);
  }

  readLevel(payload: Uint8Array): void {
    const { model, size } = this;
    const level = model.levels[this.levels.length];
    const { group, readsValues, parameters } = level;
    const integers = new Int32Array(size.width * size.height * group);
    const inputs = new Int32Array(integers.length * (readsValues ? 2 : 1));
    this.levels.push(integers);
    this.inputs.push(inputs);
    const decoder = new RangeDecoder(payload);
    const scratch = new Int32Array(Math.max(...parameters.flatMap((layer) => [layer.channels, layer.outputs])));
    let largest = 0;
    for (const positions of batchesOf(level.order, size)) {
      const coding = new Coding(positions.length * group);
      positions.forEach((position, index) => {
        this.predict(level, Math.floor(position / size.width), position % size.width, scratch);
        for (let channel = 0; channel < group; channel++) {
          model.choose(coding, index * group + channel, scratch[channel], scratch[group + channel]);
        }
      });
      const values = model.yTables.read(decoder, coding);
      for (let index = 0; index < values.length; index++) {
        const value = values[index];
        const at = positions[Math.floor(index / group)] * group + (index % group);
        largest = Math.max(largest, Math.abs(value));
        integers[at] = value;
        if (readsValues) inputs[2 * at] = clip(ONE * value);
        inputs[readsValues ? 2 * at + 1 : at] = ONE * bitLength(value);
      }
    }
    decoder.finish();
    checkRange(largest);
  }

  /** Leaves a position's G scales and G means at the start of `x`. */
  private predict(level: Level, row: number, column: number, x: Int32Array): void {
    this.hyperAt(level, row, column, x);
    this.addContext(level, row, column);
    level.context.finish(x, 2 * level.group);
    level.parameters.forEach((layer, index) => {
      if (index) for (let at = 0; at < layer.channels; at++) x[at] = leaky(x[at]);
      layer.add(0, x, 0, layer.channels).finish(x);
    });
  }

  private addContext({ context, order }: Level, row: number, column: number): void {
    const { width, height } = this.size;
    const reach = context.window >> 1;
    const stage = stageOf(order, row, column);
    for (let y = row - reach, first = 0; y <= row + reach; y++) {
      for (let x = column - reach; x <= column + reach; x++, first += context.channels) {
        if (y < 0 || y >= height || x < 0 || x >= width) continue;
        const seen = this.inputs.length - (stageOf(order, y, x) < stage ? 0 : 1);
        for (let index = 0; index < seen; index++) {
          const span = this.model.levels[index].inputs;
          const count = span[1] - span[0];
          context.add(first + span[0], this.inputs[index], (y * width + x) * count, count);
        }
      }
    }
  }
}

/** As activations. */
function readZ({ zCentres, zTables }: EntropyModel, base: Uint8Array, size: Size): Grid<Int32Array> {
  const z = newGrid(Int32Array, size, zCentres.length);
  const decoder = new RangeDecoder(base);
  const coding = new Coding(size.width * z.channels);
  for (let index = 0; index < coding.tables.length; index++) {
    coding.tables[index] = index % z.channels;
    coding.centres[index] = zCentres[index % z.channels];
  }
  let largest = 0;
  for (let row = 0, at = 0; row < size.height; row++) {
    for (const value of zTables.read(decoder, coding)) {
      largest = Math.max(largest, Math.abs(value));
      z.data[at++] = clip(ONE * value);
    }
  }
  decoder.finish();
  checkRange(largest);
  return z;
}

/** A layer, a ReLU, and a pixel shuffle. */
function doubled(x: Grid<Int32Array>, layer: Layer): Grid<Int32Array> {
  const grid = newGrid(Int32Array, { width: 2 * x.width, height: 2 * x.height }, layer.outputs / 4);
  const outputs = new Int32Array(layer.outputs);
  const pair = 2 * grid.channels;
  for (let row = 0; row < x.height; row++) {
    for (let column = 0; column < x.width; column++) {
      layer.addWindow(x, row, column).finish(outputs);
      for (let line = 0; line < 2; line++) {
        const to = ((2 * row + line) * x.width + column) * pair;
        for (let index = 0; index < pair; index++) grid.data[to + index] = Math.max(outputs[line * pair + index], 0);
      }
    }
  }
  return grid;
}

function checkRange(largest: number): void {
  if (largest > LARGEST_LATENT) throw new SicError("the file is damaged: it holds a latent outside the format's range");
}
