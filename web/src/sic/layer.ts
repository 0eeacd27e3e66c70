/** A layer of the exact entropy model (docs/reference/format.md). Its sums stay below 2⁵³, so no digit is lost. */

import type { Grid } from "../runtime/grid.js";
import type { ModelFile } from "../runtime/model-file.js";

/** The activation that stands for 1. */
export const ONE = 4096;
const LIMIT = 2 ** 27;
/** The outputs that are summed at once, in registers. */
const LANES = 8;

export function clip(activation: number): number {
  return Math.min(Math.max(activation, -LIMIT), LIMIT);
}

export function leaky(activation: number): number {
  return Math.max(activation, Math.floor((655 * activation) / 65536));
}

/** Give it a position's inputs with `add`, then take the outputs with `finish`. Most inputs are 0, and cost nothing. */
export class Layer {
  readonly outputs: number;
  /** The side of its window. */
  readonly window: number;
  /** Its inputs at each place of the window. */
  readonly channels: number;
  /** The outputs, padded to a multiple of `LANES`. */
  private readonly stride: number;
  /** These two are already divided by 2^shift, which changes no digit of any sum. */
  private readonly weights: Float64Array;
  private readonly biases: Float64Array;
  private readonly results: Float64Array;
  /** The inputs that are not 0, and where their weights start. */
  private readonly values: Float64Array;
  private readonly starts: Int32Array;
  private count = 0;

  /** With `chosen`, it gives only those outputs. */
  constructor(model: ModelFile, name: string, chosen?: number[]) {
    const { data: weights, shape } = model.tensor(`exact/${name}/weight`, Int16Array);
    const biases = model.tensor(`exact/${name}/bias`, Float64Array).data;
    const shifts = model.tensor(`exact/${name}/shift`, Int8Array).data;
    const columns = chosen ?? [...biases.keys()];
    const inputs = weights.length / biases.length;
    this.outputs = columns.length;
    this.window = shape.length === 4 ? shape[0] : 1;
    this.channels = inputs / this.window ** 2;
    this.stride = LANES * Math.ceil(this.outputs / LANES);
    this.weights = new Float64Array(inputs * this.stride);
    this.biases = new Float64Array(this.stride);
    this.results = new Float64Array(this.stride);
    this.values = new Float64Array(inputs);
    this.starts = new Int32Array(inputs);
    for (const [output, column] of columns.entries()) {
      const divisor = 1 << shifts[column];
      this.biases[output] = biases[column] / divisor;
      for (let input = 0; input < inputs; input++) {
        this.weights[input * this.stride + output] = weights[input * biases.length + column] / divisor;
      }
    }
  }

  /** Takes `length` activations of `source`, from `from` on, as the inputs from number `first` on. */
  add(first: number, source: Int32Array, from: number, length: number): this {
    const { values, starts, stride } = this;
    let { count } = this;
    for (let index = 0; index < length; index++) {
      const value = source[from + index];
      if (!value) continue;
      values[count] = value;
      starts[count++] = (first + index) * stride;
    }
    this.count = count;
    return this;
  }

  /** Takes the window around a position, with the nearest one's values outside the grid. */
  addWindow({ data, width, height, channels }: Grid<Int32Array>, row: number, column: number): this {
    const reach = this.window >> 1;
    for (let y = row - reach, first = 0; y <= row + reach; y++) {
      for (let x = column - reach; x <= column + reach; x++, first += channels) {
        const place = Math.min(Math.max(y, 0), height - 1) * width + Math.min(Math.max(x, 0), width - 1);
        this.add(first, data, place * channels, channels);
      }
    }
    return this;
  }

  /** Writes the outputs to `target` from `to` on, and forgets the inputs. */
  finish(target: Int32Array, to = 0): void {
    const { weights, biases, results, values, starts, count } = this;
    for (let lane = 0; lane < this.stride; lane += LANES) {
      // prettier-ignore
      let a = 0, b = 0, c = 0, d = 0, e = 0, f = 0, g = 0, h = 0;
      for (let index = 0; index < count; index++) {
        const value = values[index];
        const at = starts[index] + lane;
        a += value * weights[at];
        b += value * weights[at + 1];
        c += value * weights[at + 2];
        d += value * weights[at + 3];
        e += value * weights[at + 4];
        f += value * weights[at + 5];
        g += value * weights[at + 6];
        h += value * weights[at + 7];
      }
      results[lane] = a;
      results[lane + 1] = b;
      results[lane + 2] = c;
      results[lane + 3] = d;
      results[lane + 4] = e;
      results[lane + 5] = f;
      results[lane + 6] = g;
      results[lane + 7] = h;
    }
    for (let index = 0; index < this.outputs; index++) {
      target[to + index] = clip(Math.floor(results[index] + biases[index]));
    }
    this.count = 0;
  }
}
