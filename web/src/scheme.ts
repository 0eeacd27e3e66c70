/** What each kind of model provides. */

import type { Container } from "./format/container.js";
import type { Size } from "./format/header.js";
import type { Job } from "./job.js";
import type { Latents, Scale } from "./types.js";

/** The size is the whole picture's. */
export interface Rendering extends Size {
  /** The last whole one. */
  level: number;
  seed: bigint;
  realism: number;
  /** Always 1, unless the model `previews`. */
  scale: Scale;
}

/** One file's latents, as far as they have been read. */
export interface Reader {
  /** Reads the next level, or unless it is `whole`, the start of it. Nothing may follow that. */
  read(level: number, payload: Uint8Array, whole: boolean): Promise<void> | void;
  latents(level: number): Latents;
  /** Opaque, and in the file's own colour space. */
  render(wanted: Rendering, job: Job): Promise<ImageData>;
}

export interface Scheme {
  /** Whether a reader can give a level before its last. */
  rewinds: boolean;
  /** The forms of the entropy model to try, in order. `whole` is the file with any levels that `file` leaves out. */
  variantsFor(file: Container, whole: Uint8Array): Promise<number[]> | number[];
  /** Reads the base chunk, whose alpha is already split off. No more than `mostLevels` will be read. */
  open(file: Container, mostLevels: number, variant: number): Reader;
}
