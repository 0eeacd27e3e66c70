/** The page's side of the conversation. One worker serves every request, and starts with the first. */

import { modelUrls } from "../generated/catalogue.js";
import { SicError } from "./errors.js";
import type { FromWorker, Request, Results, Setup, ToWorker } from "./messages.js";
import type { DecodeOptions } from "./types.js";

/** The lengths of the two WebAssembly files, which `build.js` fills in. */
declare const RUNTIME_BYTES: number;
declare const WEBP_BYTES: number;

const MOST_THREADS = 8;

export type Bytes = ArrayBuffer | ArrayBufferView;

interface Pending {
  request: Request;
  onProgress: DecodeOptions["onProgress"];
  resolve(result: Results[keyof Results]): void;
  reject(error: unknown): void;
}

const pending = new Map<number, Pending>();
let worker: Worker | undefined;
let lastId = 0;

export async function ask<Task extends keyof Results>(
  task: Task,
  bytes: Bytes,
  options: DecodeOptions,
): Promise<Results[Task]> {
  const { signal, onProgress } = options;
  signal?.throwIfAborted();
  const names = ["level", "realism", "seed", "scale", "maxPixels"] as const;
  // Like Python's None, null stands for the default.
  const given = names.map((name): [string, unknown] => [name, options[name]]).filter(([, value]) => value !== null);
  const settings = Object.fromEntries(given);
  const request = { id: ++lastId, task, data: copyOf(bytes), settings };
  const abort = () => {
    send({ abort: request.id });
    pending.get(request.id)?.reject(signal?.reason);
  };
  signal?.addEventListener("abort", abort);
  try {
    return (await new Promise<Results[keyof Results]>((resolve, reject) => {
      pending.set(request.id, { request, onProgress, resolve, reject });
      send(request);
    })) as Results[Task];
  } finally {
    pending.delete(request.id);
    signal?.removeEventListener("abort", abort);
  }
}

/** Of a view, a message would take the whole buffer. */
function copyOf(bytes: Bytes): Uint8Array {
  if (ArrayBuffer.isView(bytes)) return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength).slice();
  if (bytes instanceof ArrayBuffer) return new Uint8Array(bytes.slice(0));
  throw new SicError(`expected the bytes of a .sic file, got ${typeof bytes}`);
}

function send(message: ToWorker): void {
  (worker ??= start()).postMessage(message);
}

function start(): Worker {
  // A bundler copies the file that such an address names. Written inside `new Worker`, it would be bundled again.
  const address = new URL("./sic-worker.js", import.meta.url);
  const setup: Setup = {
    models: modelUrls(),
    runtime: { url: new URL("./onnxruntime.wasm", import.meta.url).href, bytes: RUNTIME_BYTES },
    runtimeScript: new URL("./onnxruntime.js", import.meta.url).href,
    webp: { url: new URL("./webp.wasm", import.meta.url).href, bytes: WEBP_BYTES },
    threads: crossOriginIsolated ? Math.min(navigator.hardwareConcurrency, MOST_THREADS) : 1,
  };
  const started = new Worker(address, { type: "module", name: "sic" });
  started.onmessage = ({ data }: MessageEvent<FromWorker>) => {
    receive(data);
  };
  started.onerror = () => {
    stop();
    for (const each of pending.values()) each.reject(new SicError(`the decoder could not run ${address.href}`));
  };
  started.postMessage({ setup });
  return started;
}

function stop(): void {
  worker?.terminate();
  worker = undefined;
}

function receive(message: FromWorker): void {
  const asker = pending.get(message.id);
  if ("progress" in message) {
    asker?.onProgress?.(message.progress);
  } else if ("result" in message) {
    asker?.resolve(message.result);
  } else if ("refusal" in message) {
    asker?.reject(new SicError(message.refusal, message.intactLevels));
  } else {
    // Only a new worker gives back WebAssembly's memory, or tries again to start a runtime that has failed.
    stop();
    const outOfMemory = /alloc|memory/i.test(message.crash);
    const cause = outOfMemory ? "the browser has too little memory for this picture" : "the decoder failed";
    asker?.reject(new SicError(`${cause} (${message.crash})`));
    for (const each of pending.values()) if (each !== asker) send(each.request);
  }
}
