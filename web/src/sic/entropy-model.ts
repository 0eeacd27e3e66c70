/** SIC's entropy model: its layers and tables, and the choice of a table (docs/reference/format.md). */

import type { ModelFile } from "../runtime/model-file.js";
import type { Footprint } from "../runtime/tiling.js";
import { type Coding, Tables } from "./integers.js";
import { Layer } from "./layer.js";
import type { Order } from "./orders.js";

interface LevelLayout {
  /** The start and the end of its channels of y. */
  channels: [number, number];
  /** The same, among the context's inputs. */
  inputs: [number, number];
  order: Order;
  /** Whether the context reads its values, besides their bit lengths. */
  readsValues: boolean;
}

/** What `web/export/models.py` says of a model of the kind `sic`. */
export interface SicDescription {
  levels: LevelLayout[];
  footprint: Footprint;
  samplerFootprint: Footprint;
}

export interface Level extends LevelLayout {
  /** How many channels it has. */
  group: number;
  /** The last layer of the hyper-synthesis, for this level's scales and then its means. */
  hyper: Layer;
  context: Layer;
  parameters: Layer[];
}

export class EntropyModel {
  readonly levels: Level[];
  readonly channels: number;
  /** The layers of the hyper-synthesis that double the grid. */
  readonly hyperLayers: Layer[];
  readonly zCentres: Int32Array;
  readonly zTables: Tables;
  readonly yTables: Tables;
  private readonly thresholds: Int32Array;
  private readonly scales: Float32Array;

  constructor(model: ModelFile) {
    const { levels } = model.description as SicDescription;
    this.channels = levels[levels.length - 1].channels[1];
    this.levels = levels.map((level, index) => {
      const [start, end] = level.channels;
      const scales = Array.from({ length: end - start }, (_, channel) => start + channel);
      return {
        ...level,
        group: end - start,
        hyper: new Layer(model, "hyper/2", [...scales, ...scales.map((each) => this.channels + each)]),
        context: new Layer(model, `level/${index}/context`),
        parameters: [0, 1, 2].map((name) => new Layer(model, `level/${index}/${name}`)),
      };
    });
    this.hyperLayers = [0, 1].map((name) => new Layer(model, `hyper/${name}`));
    this.zCentres = model.tensor("exact/z/centres", Int32Array).data;
    this.zTables = new Tables(model.tensor("exact/z/frequencies", Int32Array).data);
    this.yTables = new Tables(model.tensor("frequencies", Int32Array).data);
    this.thresholds = model.tensor("exact/scale_thresholds", Int32Array).data;
    this.scales = model.tensor("scales", Float32Array).data;
  }

  /** Sets one entry of `coding`, from the activations of a scale and a mean. */
  choose(coding: Coding, at: number, scale: number, mean: number): void {
    const index = this.indexOf(scale);
    const lowBits = Math.max(index - 42, 0) >> 3;
    const position = (((mean + 64) >> 7) + 16) >> lowBits;
    coding.tables[at] = 32 * (index - 8 * lowBits) + (position & 31);
    coding.centres[at] = position >> 5;
    coding.lowBits[at] = lowBits;
  }

  /** The scale of the table that an activation chooses. */
  scaleOf(activation: number): number {
    return this.scales[this.indexOf(activation)];
  }

  /** How many thresholds the activation reaches. */
  private indexOf(activation: number): number {
    let low = 0;
    for (let high = this.thresholds.length; low < high;) {
      const middle = (low + high) >> 1;
      if (this.thresholds[middle] <= activation) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
