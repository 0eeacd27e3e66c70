/** Reads one file's levels, under one form of the exact networks. */

import type { Container } from "../format/container.js";
import { checkRoom, PrefixDecoder, RangeDecoder, TOTAL } from "../format/range-decoder.js";
import type { Job } from "../job.js";
import type { Run } from "../runtime/sessions.js";
import { latentSize } from "../runtime/tiling.js";
import type { Reader, Rendering } from "../scheme.js";
import type { Latents } from "../types.js";
import { ActivityMap } from "./activity-map.js";
import { BatchReader, CODED_BLOCK } from "./batch.js";
import { passesIn, type PhotoDescription } from "./description.js";
import { batchesOf } from "./passes.js";
import { DecoderState } from "./state.js";
import { synthesise } from "./synthesis.js";

/** What a coded-block flag takes at least. */
const LEAST_BITS = -Math.log2(1 - CODED_BLOCK / TOTAL);

export interface PhotoModel {
  description: PhotoDescription;
  frequencies: Int32Array;
  /** One for each variant. The first is that of the format. */
  runs: Run[];
}

export class PhotoReader implements Reader {
  /** What the symbols of the whole levels have taken. */
  bits = 0;
  private endedAsWritten = true;
  private readonly state: DecoderState;
  private readonly batches: BatchReader;

  constructor(
    private readonly model: PhotoModel,
    { header, base, levels }: Container,
    mostLevels: number,
    private readonly variant: number,
  ) {
    const { description } = model;
    const { width, height } = latentSize(header);
    const size = { width: 2 * width, height: 2 * height };
    levels.forEach((chunk, index) => {
      checkRoom(chunk, size.width * size.height * (index ? 1 : description.firstPasses) * LEAST_BITS);
    });
    const channels = description.passes[passesIn(description, mostLevels) - 1].floors.length;
    this.state = new DecoderState(size, channels, new ActivityMap(base, size));
    this.batches = new BatchReader(model.frequencies, this.state);
  }

  /** Whether an encoder writes these very bytes for what has been read. A valid file leaves it some choices. */
  get isAsWritten(): boolean {
    return this.endedAsWritten && !this.batches.needlessFlags;
  }

  async read(level: number, payload: Uint8Array, whole: boolean): Promise<void> {
    const { description, runs } = this.model;
    const decoder = whole ? new RangeDecoder(payload) : new PrefixDecoder(payload);
    for (let index = passesIn(description, level - 1); index < passesIn(description, level); index++) {
      for await (const batch of batchesOf(runs[this.variant], this.state, description.passes[index], index)) {
        this.batches.read(decoder, batch);
        if (decoder instanceof PrefixDecoder && decoder.ended) return;
      }
    }
    if (decoder instanceof RangeDecoder) {
      decoder.finish();
      this.bits += decoder.bitsRead;
      this.endedAsWritten &&= decoder.endsAsWritten;
    }
  }

  /** With each 2×2 cell of blocks moved into channels. */
  latents(): Latents {
    const { integers, size, channels } = this.state;
    const data = new Int32Array(integers.length);
    const pair = 2 * channels;
    for (let row = 0; row < size.height; row++) {
      for (let column = 0; column < size.width; column += 2) {
        const from = (row * size.width + column) * channels;
        data.set(integers.subarray(from, from + pair), ((row >> 1) * size.width + column + (row & 1)) * pair);
      }
    }
    return { data, shape: [size.height / 2, size.width / 2, 2 * pair] };
  }

  render(wanted: Rendering, job: Job): Promise<ImageData> {
    return synthesise(this.model.runs[0], this.model.description, this.state, wanted, job);
  }
}
