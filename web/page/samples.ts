/** Decodes a file's samples, and remembers the last ones, so that going back to a level costs nothing. */

import { decode, type ReadOptions } from "../src/index.js";
import { type Choice, whyNotRandom } from "./controls.js";
import { cutAt, type Opened } from "./opened.js";

const KEPT_PIXELS = 30e6;
const PREVIEWED_PIXELS = 3e5;

export class Samples {
  private readonly kept = new Map<string, ImageData>();

  constructor(readonly file: Opened) {}

  /** Level 1 at a scale, if the picture is large and none has been decoded yet. */
  async preview(options: ReadOptions): Promise<ImageData | undefined> {
    const { width, height, model } = this.file.info;
    if (this.kept.size || !model?.previews || width * height < PREVIEWED_PIXELS) return undefined;
    return decode(cutAt(this.file, 1), { ...options, scale: 8 });
  }

  async get(choice: Choice, seed: number, options: ReadOptions): Promise<ImageData> {
    const { stop, realism } = choice;
    const key = [stop, realism, whyNotRandom(this.file, choice) ? 0 : seed].join();
    const picture = this.kept.get(key) ?? (await decode(cutAt(this.file, stop), { ...options, realism, seed }));
    this.kept.delete(key);
    for (const oldest of this.kept.keys()) {
      if (this.kept.size * picture.width * picture.height > KEPT_PIXELS) this.kept.delete(oldest);
    }
    this.kept.set(key, picture);
    return picture;
  }
}
