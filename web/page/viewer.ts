/** The panes that show the pictures. They zoom and scroll together. */

import { byId, make, onClick } from "./dom.js";

const ZOOMS = [1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8, 16];

interface Pane {
  figure: HTMLElement;
  window: HTMLElement;
  canvas: HTMLCanvasElement;
  caption: HTMLElement;
}

export class Viewer {
  private readonly root = byId("panes", HTMLDivElement);
  private readonly panes: Pane[] = [];
  private size = { width: 1, height: 1 };
  /** `null` fits the picture into its pane. */
  private zoom: number | null = null;
  /** The point in the middle of each pane, as fractions of the picture. */
  private centre = { x: 0.5, y: 0.5 };

  constructor() {
    new ResizeObserver(() => {
      this.layOut();
    }).observe(this.root);
    onClick("zoom-in", () => {
      this.zoomTo(ZOOMS.find((zoom) => zoom > 1.05 * this.factor) ?? this.zoom);
    });
    onClick("zoom-out", () => {
      const smaller = ZOOMS.findLast((zoom) => zoom < this.factor) ?? 0;
      this.zoomTo(smaller > Math.min(this.fit, 0.99) ? smaller : null);
    });
    onClick("zoom-fit", () => {
      this.zoomTo(null);
    });
  }

  /** Starts again, empty, for a picture of this size. One of the same size keeps the zoom, so that the two compare. */
  reset({ width, height }: { width: number; height: number }): void {
    if (width !== this.size.width || height !== this.size.height) {
      this.size = { width, height };
      this.zoom = null;
      this.centre = { x: 0.5, y: 0.5 };
    }
    this.root.hidden = false;
    this.arrange(0);
  }

  /** Makes that many panes, and marks what they show as out of date. */
  arrange(count: number): void {
    for (const pane of this.panes.splice(count)) pane.figure.remove();
    while (this.panes.length < count) this.panes.push(this.newPane());
    for (const pane of this.panes) pane.figure.classList.add("stale");
    this.layOut();
  }

  show(index: number, picture: ImageData | ImageBitmap, caption: string): void {
    const pane = this.panes[index];
    const context = Object.assign(pane.canvas, { width: picture.width, height: picture.height }).getContext("2d");
    if (picture instanceof ImageData) context?.putImageData(picture, 0, 0);
    else context?.drawImage(picture, 0, 0);
    pane.caption.textContent = pane.window.ariaLabel = caption;
    pane.caption.hidden = pane.canvas.hidden = false;
    pane.figure.classList.remove("stale");
    this.layOut();
  }

  private get fit(): number {
    const pane = this.panes.at(0)?.figure.getBoundingClientRect();
    return pane ? Math.min(Math.floor(pane.width) / this.size.width, Math.floor(pane.height) / this.size.height) : 1;
  }

  private get factor(): number {
    return this.zoom ?? this.fit;
  }

  private zoomTo(zoom: number | null): void {
    this.zoom = zoom;
    this.layOut();
  }

  private layOut(): void {
    const { factor } = this;
    byId("zoom-text", HTMLOutputElement).value = `${Math.round(100 * factor)}%`;
    this.root.classList.toggle("zoomed", factor > this.fit);
    this.root.classList.toggle("enlarged", this.zoom !== null && factor >= 2);
    for (const { canvas, window } of this.panes) {
      canvas.style.width = `${factor * this.size.width}px`;
      canvas.style.height = `${factor * this.size.height}px`;
      this.follow(window);
    }
  }

  private follow(window: HTMLElement): void {
    const { x, y } = this.centre;
    window.scrollTo(x * window.scrollWidth - window.clientWidth / 2, y * window.scrollHeight - window.clientHeight / 2);
    window.dataset.placed = `${window.scrollLeft} ${window.scrollTop}`;
  }

  private lead(window: HTMLElement): void {
    // A scroll that `follow` made is not the user's.
    if (window.dataset.placed === `${window.scrollLeft} ${window.scrollTop}`) return;
    delete window.dataset.placed;
    this.centre = {
      x: (window.scrollLeft + window.clientWidth / 2) / window.scrollWidth,
      y: (window.scrollTop + window.clientHeight / 2) / window.scrollHeight,
    };
    for (const pane of this.panes) if (pane.window !== window) this.follow(pane.window);
  }

  private newPane(): Pane {
    const canvas = make("canvas", { hidden: true });
    const window = make("div", { className: "window", tabIndex: 0, role: "img", ariaLabel: "Not yet decoded" }, canvas);
    const caption = make("figcaption", { hidden: true });
    const figure = this.root.appendChild(make("figure", {}, window, caption));
    window.addEventListener("scroll", () => {
      this.lead(window);
    });
    // A finger and the arrow keys scroll by themselves.
    canvas.addEventListener("pointermove", (event) => {
      if (event.pointerType === "mouse" && event.buttons === 1) window.scrollBy(-event.movementX, -event.movementY);
    });
    return { figure, window, canvas, caption };
  }
}
