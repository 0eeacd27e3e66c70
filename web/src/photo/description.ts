/** What `web/export/models.py` says of a model of the kind `adaptive`. */

import type { Footprint } from "../runtime/tiling.js";
import type { Scale } from "../types.js";

/** Each list has an entry for each channel that the pass codes. */
export interface Pass {
  /** What is subtracted from 16 times a length, to give the size that the networks read. */
  floors: number[];
  /** The format's U. */
  usualShifts: number[];
}

export interface Wavelet {
  lifts: number[];
  lowGain: number;
  footprint: Footprint;
}

export interface PhotoDescription {
  passes: Pass[];
  firstPasses: number;
  /** The networks as they are defined, and each way in which an old runtime dropped their biases. */
  variants: number;
  /** Where in its bin a coefficient is first assumed to lie. */
  centroid: number;
  wavelet: Wavelet;
  footprints: Record<Scale, Footprint>;
}

/** How many passes the first `levels` levels hold. */
export function passesIn({ firstPasses }: PhotoDescription, levels: number): number {
  return levels && firstPasses + levels - 1;
}
