/** What the page's side and the worker say to each other. */

import type { DecodeOptions, Info, Latents, Progress } from "./types.js";

export interface Asset {
  url: string;
  bytes: number;
}

/** The worker is told every address, since a bundler may have moved the files. */
export interface Setup {
  models: Record<string, string>;
  runtime: Asset;
  runtimeScript: string;
  webp: Asset;
  threads: number;
}

export type Settings = Omit<DecodeOptions, "signal" | "onProgress">;

export interface Results {
  decode: ImageData;
  decodeLatents: Latents;
  inspect: Info;
  /** Fetches and starts what a file with this header will need. */
  prepare: null;
}

export interface Request {
  id: number;
  task: keyof Results;
  data: Uint8Array;
  settings: Settings;
}

export type ToWorker = { setup: Setup } | Request | { abort: number };

export type FromWorker = { id: number } & (
  | { progress: Progress }
  | { result: Results[keyof Results] }
  | { refusal: string; intactLevels?: number }
  /** The worker is in no known state, and must be replaced. */
  | { crash: string }
);
