/** Adaptive bit-plane SIC, which photo-2 is. */

import { SicError } from "../errors.js";
import { equal } from "../format/bytes.js";
import type { Container } from "../format/container.js";
import { checkRoom, PrefixDecoder, RangeDecoder, TOTAL } from "../format/range-decoder.js";
import { batched, scalar } from "../runtime/grid.js";
import type { ModelFile } from "../runtime/model-file.js";
import { runnerOf } from "../runtime/sessions.js";
import { latentSize } from "../runtime/tiling.js";
import type { Reader, Scheme } from "../scheme.js";
import type { Latents } from "../types.js";
import { ActivityMap } from "./activity-map.js";
import { BatchReader, CODED_BLOCK } from "./batch.js";
import { passesIn, type PhotoDescription } from "./description.js";
import { batchesOf } from "./passes.js";
import { DecoderState } from "./state.js";
import { synthesise } from "./synthesis.js";

/** What a coded-block flag takes at least. */
const LEAST_BITS = -Math.log2(1 - CODED_BLOCK / TOTAL);

export async function photoScheme(model: ModelFile): Promise<Scheme> {
  const description = model.description as PhotoDescription;
  const runs = Array.from({ length: description.variants }, (_, variant) => runnerOf(model, variant));
  await checkIntegers(model);

  function open({ header, base, levels }: Container, mostLevels: number, variant: number): Reader {
    const { width, height } = latentSize(header);
    const size = { width: 2 * width, height: 2 * height };
    levels.forEach((chunk, index) => {
      checkRoom(chunk, size.width * size.height * (index ? 1 : description.firstPasses) * LEAST_BITS);
    });
    const channels = description.passes[passesIn(description, mostLevels) - 1].floors.length;
    const state = new DecoderState(size, channels, new ActivityMap(base, size));
    const batches = new BatchReader(model.tensor("frequencies", Int32Array).data, state);
    return {
      async read(level, payload, whole) {
        const decoder = whole ? new RangeDecoder(payload) : new PrefixDecoder(payload);
        for (let index = passesIn(description, level - 1); index < passesIn(description, level); index++) {
          for await (const batch of batchesOf(runs[variant], state, description.passes[index], index)) {
            batches.read(decoder, batch);
            if (decoder instanceof PrefixDecoder && decoder.ended) return;
          }
        }
        if (decoder instanceof RangeDecoder) decoder.finish();
      },
      latents: () => latentsOf(state),
      render: (wanted, job) => synthesise(runs[0], description, state, wanted, job),
    };
  }

  return { variants: description.variants, rewinds: false, open };
}

/** ONNX Runtime's integer layers have differed between versions and processors. */
async function checkIntegers(model: ModelFile): Promise<void> {
  const { data, shape } = model.tensor("known_answer/input", Uint8Array);
  const input = batched({ data, height: shape[1], width: shape[2], channels: shape[3] });
  const [found] = await runnerOf(model)<Uint8Array>("known_answer", input, scalar(Int32Array, 1));
  if (!equal(found, model.tensor("known_answer/output", Uint8Array).data)) {
    throw new SicError("ONNX Runtime gives wrong integers in this browser: open the file with `sic decompress`");
  }
}

/** With each 2×2 cell of blocks moved into channels. */
function latentsOf({ integers, size, channels }: DecoderState): Latents {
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
