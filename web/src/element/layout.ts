/** The shadow tree of `<sic-image>`, which sizes it as an `<img>` is sized. The page's own rules override these. */

import type { Size } from "../format/header.js";
import type { Scale } from "../types.js";

const STYLE = `
  :host { display: inline-block; position: relative; width: fit-content; min-width: 0; overflow: clip; }
  :host([hidden]) { display: none; }
  div { position: relative; width: 100%; height: 100%; object-fit: inherit; object-position: inherit; }
  canvas { position: absolute; inset: 0; width: 100%; height: 100%; object-fit: inherit; object-position: inherit; }
`;

export class Layout {
  private readonly canvas = document.createElement("canvas");
  /** Fills the host's content box. It holds the canvas, or the text that stands in for it. */
  private readonly box = document.createElement("div");
  private readonly sizes = new CSSStyleSheet();

  constructor(private readonly host: HTMLElement) {
    const shadow = host.attachShadow({ mode: "open" });
    // Unlike a <style> element, these pass any content security policy.
    const fixed = new CSSStyleSheet();
    fixed.replaceSync(STYLE);
    shadow.adoptedStyleSheets = [fixed, this.sizes];
    shadow.append(this.box);
    this.clear();
  }

  get size(): Size {
    return { width: this.box.clientWidth, height: this.box.clientHeight };
  }

  /** `given` holds the attributes `width` and `height`, and `natural` the file's size once that is known. */
  resize(given: Partial<Size>, natural?: Size): void {
    const rules = [];
    if (given.width !== undefined) rules.push(`width: ${given.width}px`);
    if (given.height !== undefined) rules.push(`height: ${given.height}px`);
    const { width, height } = natural ?? given;
    if (width && height) rules.push(`aspect-ratio: ${width} / ${height}`);
    if (natural) rules.push("contain: size", `contain-intrinsic-width: ${natural.width}px`);
    this.sizes.replaceSync(`:host { ${rules.join("; ")} }`);
  }

  /** An empty text marks the picture as decoration. */
  describe(text: string | null): void {
    this.box.setAttribute("role", "img");
    this.box.setAttribute("aria-label", text ?? "");
    this.box.setAttribute("aria-hidden", String(text === ""));
  }

  show(picture: ImageData): void {
    this.canvas.width = picture.width;
    this.canvas.height = picture.height;
    this.canvas.getContext("2d")?.putImageData(picture, 0, 0);
    this.box.replaceChildren(this.canvas);
  }

  /** Shows only the text. */
  clear(text = ""): void {
    this.canvas.width = this.canvas.height = 0;
    this.box.replaceChildren(text);
  }

  /** The largest that leaves a pixel for each of the screen's, or `undefined` if the element is not laid out. */
  scaleFor({ width, height }: Size): Scale | undefined {
    const shown = this.size;
    if (!shown.width && !shown.height) return undefined;
    if (getComputedStyle(this.host).objectFit === "none") return 1;
    const covers = (scale: number) =>
      Math.ceil(width / scale) >= shown.width * devicePixelRatio &&
      Math.ceil(height / scale) >= shown.height * devicePixelRatio;
    return ([8, 4, 2] as const).find(covers) ?? 1;
  }
}
