/** Adaptive bit-plane SIC, which photo-2 is. */

import { SicError } from "../errors.js";
import { equal } from "../format/bytes.js";
import { batched, scalar } from "../runtime/grid.js";
import type { ModelFile } from "../runtime/model-file.js";
import { runnerOf } from "../runtime/sessions.js";
import type { Scheme } from "../scheme.js";
import type { PhotoDescription } from "./description.js";
import { variantsFor } from "./old-runtimes.js";
import { PhotoReader } from "./reader.js";

export async function photoScheme(source: ModelFile): Promise<Scheme> {
  await checkIntegers(source);
  const description = source.description as PhotoDescription;
  const runs = Array.from({ length: description.variants }, (_, variant) => runnerOf(source, variant));
  const model = { description, runs, frequencies: source.tensor("frequencies", Int32Array).data };
  return {
    rewinds: false,
    variantsFor: (file, whole) => variantsFor(model, file, whole),
    open: (file, mostLevels, variant) => new PhotoReader(model, file, mostLevels, variant),
  };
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
