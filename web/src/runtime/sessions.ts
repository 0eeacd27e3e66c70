/** Runs a model's graphs with ONNX Runtime Web. */

import { env, InferenceSession, type Tensor } from "onnxruntime-web/wasm";

import type { Setup } from "../messages.js";
import { download } from "./downloads.js";
import type { ModelFile } from "./model-file.js";

/** Gives a program's outputs, flat. */
export type Run = <T = Float32Array>(program: string, ...inputs: Tensor[]) => Promise<T[]>;

export async function fetchRuntime({ runtime, runtimeScript, threads }: Setup): Promise<void> {
  env.logLevel = "error";
  env.wasm.numThreads = threads;
  env.wasm.wasmPaths = { mjs: runtimeScript, wasm: runtime.url };
  env.wasm.wasmBinary = await download(runtime);
}

/** Opens each graph when it is first run. A `variant` above 0 has graphs of its own. */
export function runnerOf(model: ModelFile, variant = 0): Run {
  const sessions = new Map<string, InferenceSession>();

  function open(program: string): Promise<InferenceSession> {
    const name = variant ? `variant ${variant}/${program}` : program;
    return InferenceSession.create(model.bytes(`graphs/${name}`), {
      externalData: model.graphs[name].map((path) => ({ path, data: model.bytes(path) })),
      // The build has optimised it.
      graphOptimizationLevel: "disabled",
      logSeverityLevel: 3,
    });
  }

  return async <T>(program: string, ...inputs: Tensor[]) => {
    const session = sessions.get(program) ?? (await open(program));
    sessions.set(program, session);
    const outputs = await session.run(Object.fromEntries(inputs.map((input, index) => [`input_${index}`, input])));
    return session.outputNames.map((name) => outputs[name].data as T);
  };
}
