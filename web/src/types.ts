/** The public types. */

export type Scale = 1 | 2 | 4 | 8;

export interface Progress {
  /** Fetching the model and its runtime, decoding the latents, or turning those into pixels. */
  stage: "download" | "read" | "draw";
  /** Of that stage, from 0 to 1. */
  fraction: number;
}

export interface ReadOptions {
  /** Use this many levels. By default, all that the file holds. */
  level?: number;
  /** Refuse a larger picture before any work is done. The default is 120 million. */
  maxPixels?: number;
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}

export interface DecodeOptions extends ReadOptions {
  /** From 0, least error, to 1, most texture. By default the file's choice, or else the model's. */
  realism?: number;
  /** Picks the sampled details: a whole number from 0 to 2⁶⁴ − 1. The default is 0. */
  seed?: number | bigint;
  /** Gives ⌈width / scale⌉ × ⌈height / scale⌉ pixels. */
  scale?: Scale;
}

/** The integers that a file holds, as Python's `Codec.decode_latents` gives them. */
export interface Latents {
  data: Int32Array;
  /** Rows, columns and channels. */
  shape: [number, number, number];
}

/** What a file says of itself. Its texts come from the file, so never use them as markup. */
export interface Info {
  width: number;
  height: number;
  planes: "grey" | "grey and alpha" | "RGB" | "RGB and alpha";
  /** The one that the file is coded in. `decode` gives sRGB. */
  colourSpace: string;
  /** `null` for a lossless file. One that has a generator takes a realism, and one that previews is quick at a scale. */
  model: { name: string; levels: number; hasGenerator: boolean; previews: boolean } | null;
  /** The file's length up to the end of each whole level. Cut there, it is a valid file. */
  sizes: number[];
  /** How much of the next level the file holds, and `decode` uses if it is given no level. */
  partialBytes: number;
  /** Set if the file was cut in the middle of a level, other than by `sic truncate`. */
  warning?: string;
  /** The one that `decode` uses by default. */
  realism: number;
  exif?: Uint8Array;
  xmp?: string;
  /** Pixels per inch, across and down. */
  resolution?: [number, number];
}
