/** The bundled photos, as files of each model. */

import { MODEL_NAMES, TITLES } from "../generated/examples.js";
import { byId, make } from "./dom.js";
import { type Opened, openFile } from "./opened.js";

/** An example opens near this rate, where there is still much to sample. */
const FIRST_BPP = 0.3;

export class Examples {
  private readonly model = byId("model", HTMLSelectElement);
  private readonly buttons = new Map<string, HTMLButtonElement>();
  private current?: string;

  constructor(onPick: (title: string) => void) {
    this.model.append(...MODEL_NAMES.map((name) => make("option", {}, name)));
    this.model.addEventListener("change", () => {
      if (this.current) onPick(this.current);
    });
    for (const title of TITLES) {
      const thumbnail = make("img", { src: `examples/${title.toLowerCase()}-small.jpg`, alt: "" });
      const button = make("button", { ariaPressed: "false" }, thumbnail, title);
      button.addEventListener("click", () => {
        onPick(title);
      });
      this.buttons.set(title, button);
    }
    byId("thumbnails", HTMLDivElement).append(...this.buttons.values());
  }

  async open(title: string, signal: AbortSignal): Promise<Opened> {
    const name = `${title.toLowerCase()}.${this.model.value}.sic`;
    const [file, original] = await Promise.all([fetched(name, signal), fetched(`${title.toLowerCase()}.png`, signal)]);
    return { ...(await openFile(new File([file], name), signal)), original: await createImageBitmap(original) };
  }

  /** With no title, a file of the user's is open. */
  mark(title?: string): void {
    this.current = title;
    for (const [each, button] of this.buttons) button.ariaPressed = String(each === title);
  }
}

export function firstStop({ info, stops }: Opened): number {
  return Math.max(stops.filter((size) => 8 * size <= FIRST_BPP * info.width * info.height).length, 1);
}

async function fetched(name: string, signal: AbortSignal): Promise<Blob> {
  const response = await fetch(`examples/${name}`, { signal });
  if (!response.ok) throw new Error(`the server answered ${response.status} for ${name}`);
  return response.blob();
}
