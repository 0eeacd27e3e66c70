/** The form: what the user has chosen, and the texts beside each choice. */

import { byId, make, onClick, say } from "./dom.js";
import { levelAt, type Opened, sizeAt } from "./opened.js";

const SAMPLES = 4;
const LONGEST_TEXT = 20_000;

export interface Choice {
  /** Of the slider, from 1. */
  stop: number;
  realism: number;
  /** One for each sample to show. */
  seeds: number[];
  withOriginal: boolean;
}

export class Controls {
  private readonly form = byId("controls", HTMLFormElement);
  private readonly level = byId("level", HTMLInputElement);
  private readonly realism = byId("realism", HTMLInputElement);
  private readonly seed = byId("seed", HTMLInputElement);
  private readonly views = this.form.elements.namedItem("view") as RadioNodeList;
  /** The file's own, until the slider moves. The slider would round it. */
  private storedRealism?: number;

  constructor(onChange: () => void) {
    this.realism.addEventListener("input", () => (this.storedRealism = undefined));
    this.form.addEventListener("input", ({ target }) => {
      if (target !== this.seed || this.seed.validity.valid) onChange();
    });
    this.seed.addEventListener("change", () => this.seed.reportValidity());
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
    });
    onClick("another", () => {
      const { seeds } = this.choice;
      this.seed.valueAsNumber = seeds[0] + seeds.length;
      onChange();
    });
  }

  get choice(): Choice {
    const first = this.seed.validity.valid ? this.seed.valueAsNumber : 0;
    return {
      stop: this.level.valueAsNumber,
      realism: this.storedRealism ?? this.realism.valueAsNumber,
      seeds: Array.from({ length: this.views.value === "several" ? SAMPLES : 1 }, (_, index) => first + index),
      withOriginal: this.views.value === "original",
    };
  }

  reset(file: Opened, stop: number): void {
    const { info, stops } = file;
    this.form.hidden = false;
    say("name", file.name);
    say("warning", info.warning);
    Object.assign(this.level, { max: stops.length, value: stop, disabled: stops.length === 1 });
    Object.assign(this.realism, { value: info.realism, disabled: !info.model?.hasGenerator });
    this.storedRealism = info.realism;
    byId("compare", HTMLInputElement).disabled = !file.original;
    if (!file.original && this.views.value === "original") this.views.value = "one";
    const bars = stops.map((size, index) => {
      const bar = make("div", { title: `Level ${levelAt(file, index + 1)}: ${sizeAt(file, index + 1)}` });
      bar.style.height = `${(100 * size) / stops[stops.length - 1]}%`;
      return bar;
    });
    byId("bars", HTMLDivElement).replaceChildren(...bars);
    const facts = factsOf(file).flatMap(([term, text]) => (text ? [make("dt", {}, term), make("dd", {}, text)] : []));
    byId("facts", HTMLDListElement).replaceChildren(...facts);
  }

  /** Brings the texts up to date. */
  describe(file: Opened): void {
    const { stop, realism } = this.choice;
    this.level.ariaValueText = `${levelAt(file, stop)} of ${file.info.model?.levels ?? 1}: ${sizeAt(file, stop)}`;
    say("level-text", this.level.ariaValueText);
    say("realism-text", this.realism.disabled ? "not in this file's model" : realism.toFixed(2));
    say("not-random", whyNotRandom(file, this.choice));
    for (const [index, bar] of [...byId("bars", HTMLDivElement).children].entries()) {
      bar.classList.toggle("used", index < stop);
    }
  }
}

/** Nothing, if the seed affects the picture. */
export function whyNotRandom({ info: { model } }: Opened, { stop, realism }: Choice): string | undefined {
  if (!model) return "A lossless file has only one picture.";
  if (model.hasGenerator) return realism ? undefined : "At a realism of 0, every sample is the same.";
  return stop < model.levels ? undefined : "At the last level, every sample is the same.";
}

function factsOf(file: Opened): [string, string | undefined][] {
  const { width, height, planes, colourSpace, model, resolution, exif, xmp } = file.info;
  return [
    ["Pixels", `${width} × ${height}, ${planes}`],
    ["Colours", colourSpace === "sRGB" ? colourSpace : `${colourSpace}, shown in sRGB`],
    ["Model", model?.name ?? "none: the file is lossless"],
    ["Resolution", resolution && `${resolution.map((each) => Number(each.toFixed(2))).join(" × ")} per inch`],
    ["EXIF", exif && `${exif.length.toLocaleString("en-US")} bytes`],
    ["XMP", xmp?.slice(0, LONGEST_TEXT)],
    ...file.stops.map((_, index): [string, string] => [`Level ${levelAt(file, index + 1)}`, sizeAt(file, index + 1)]),
  ];
}
