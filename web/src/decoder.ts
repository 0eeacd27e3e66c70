/** The worker's tasks, from a file's bytes to its description, its latents or its pixels. */

import { admit, type ModelEntry } from "./catalogue.js";
import { SicError } from "./errors.js";
import { NO_BYTES } from "./format/bytes.js";
import { type Container, cutWarning, parse } from "./format/container.js";
import { contentsOf } from "./format/contents.js";
import { parseHeader } from "./format/header.js";
import { ALPHA } from "./format/parts.js";
import type { Job } from "./job.js";
import type { Settings, Setup } from "./messages.js";
import { photoScheme } from "./photo/scheme.js";
import { alphaFromPart, splitAlpha } from "./pictures/alpha.js";
import { toSrgb } from "./pictures/colour.js";
import { losslessPicture } from "./pictures/lossless.js";
import { reduced, setAlpha, toGrey } from "./pictures/planes.js";
import { webpDecoder } from "./pictures/webp.js";
import { readerOf } from "./readers.js";
import { download, watchingDownloads } from "./runtime/downloads.js";
import { ModelFile } from "./runtime/model-file.js";
import { fetchRuntime } from "./runtime/sessions.js";
import type { Scheme } from "./scheme.js";
import { sicScheme } from "./sic/scheme.js";
import type { Info, Latents } from "./types.js";

const PLANES = ["grey", "grey and alpha", "RGB", "RGB and alpha"] as const;
const SCHEMES = { adaptive: photoScheme, sic: sicScheme };

export class Decoder {
  private readonly schemes = new Map<ModelEntry, Scheme>();
  private queue: Promise<unknown> = Promise.resolve();

  constructor(private readonly setup: Setup) {}

  inspect(data: Uint8Array, settings: Settings): Info {
    const { file, model, contents } = opened(data, settings);
    const { width, height, planes } = file.header;
    const { space, exif, xmp, resolution } = contents;
    return {
      width,
      height,
      planes: PLANES[planes - 1],
      colourSpace: space.name,
      model: model && {
        name: model.name,
        levels: model.levels,
        hasGenerator: model.hasGenerator,
        previews: model.previews,
      },
      sizes: file.sizes,
      partialBytes: file.partial.length,
      warning: cutWarning(file),
      realism: realismOf(model, undefined, contents.realism),
      exif,
      xmp,
      resolution,
    };
  }

  async prepare(start: Uint8Array, { maxPixels }: Settings, job: Job): Promise<null> {
    const model = admit(parseHeader(start), maxPixels);
    await (model ? this.withScheme(model, job, () => Promise.resolve()) : download(this.setup.webp));
    return null;
  }

  async decodeLatents(data: Uint8Array, settings: Settings, job: Job): Promise<Latents> {
    const { file, model } = opened(data, settings);
    if (!model) throw new SicError("the file is lossless, so it holds pixels and no latents");
    const [, colours] = splitAlpha(file);
    return this.withScheme(model, job, async (scheme) => {
      return (await readerOf(scheme, colours, data, model.levels, job)).latents(file.levels.length);
    });
  }

  async decode(data: Uint8Array, settings: Settings, job: Job): Promise<ImageData> {
    const { file, model, contents } = opened(data, settings);
    const { scale = 1 } = settings;
    if (![1, 2, 4, 8].includes(scale)) throw new SicError(`the scale must be 1, 2, 4 or 8, got ${scale}`);
    const seed = seedOf(settings.seed ?? 0);
    const realism = realismOf(model, settings.realism, contents.realism);
    const { width, height, planes } = file.header;
    const [deflatedAlpha, colours] = splitAlpha(file);
    const newWebpDecoder = () => watchingDownloads(job, webpDecoder(this.setup.webp));

    const picture = model
      ? await this.withScheme(model, job, async (scheme) => {
          const needed = firstLevels(colours, model.levelsFor[scale]);
          const reader = await readerOf(scheme, needed, data, model.levelsFor[scale], job);
          const level = needed.levels.length;
          return reader.render({ width, height, level, seed, realism, scale: model.previews ? scale : 1 }, job);
        })
      : await losslessPicture(colours, await newWebpDecoder(), job);

    const part = file.parts.get(ALPHA);
    const alpha = part ? alphaFromPart(part, file.header, await newWebpDecoder()) : deflatedAlpha;
    if (planes <= 2) toGrey(picture);
    const result = model?.previews ? picture : reduced(picture, scale, alpha);
    if (alpha) setAlpha(result, alpha, file.header, scale);
    toSrgb(result.data, contents.space);
    return result;
  }

  private async fetchModel({ name, bytes }: ModelEntry): Promise<Uint8Array> {
    const [data] = await Promise.all([download({ url: this.setup.models[name], bytes }), fetchRuntime(this.setup)]);
    return data;
  }

  /** The networks serve one request at a time. One that waits for its model holds up no other. */
  private async withScheme<T>(model: ModelEntry, job: Job, work: (scheme: Scheme) => Promise<T>): Promise<T> {
    const data = await watchingDownloads(job, this.fetchModel(model));
    const result = this.queue.then(async () => {
      const scheme = this.schemes.get(model) ?? (await SCHEMES[model.kind](new ModelFile(data)));
      this.schemes.set(model, scheme);
      return work(scheme);
    });
    this.queue = result.catch(() => null).then(() => null);
    return result;
  }
}

/** Makes every check that needs no model. */
function opened(data: Uint8Array, { level, maxPixels }: Settings) {
  const file = parse(data, level);
  return { file, model: admit(file.header, maxPixels), contents: contentsOf(file) };
}

function firstLevels(file: Container, count: number): Container {
  return count > file.levels.length ? file : { ...file, levels: file.levels.slice(0, count), partial: NO_BYTES };
}

function seedOf(seed: number | bigint): bigint {
  const whole = typeof seed === "bigint" || Number.isInteger(seed);
  if (!whole || seed < 0 || seed >= 2n ** 64n) {
    throw new SicError(`the seed must be a whole number from 0 to 2^64 - 1, got ${seed}`);
  }
  return BigInt(seed);
}

/** `asked` is the caller's choice, and `stored` the file's. */
function realismOf(model: ModelEntry | null, asked?: number, stored?: number): number {
  if (asked === undefined) return model?.hasGenerator ? (stored ?? model.usualRealism) : 0;
  if (!Number.isFinite(asked) || asked < 0 || asked > 1) {
    throw new SicError(`the realism must be a number from 0 to 1, got ${asked}`);
  }
  if (asked && model && !model.hasGenerator) {
    throw new SicError("the realism must be 0: this model has no second, generative decoder to blend with");
  }
  return asked;
}
