/** `<sic-image src alt>`. */

import { ask } from "../client.js";
import { messageOf, SicError } from "../errors.js";
import type { Size } from "../format/header.js";
import type { Scale } from "../types.js";
import { Arrival } from "./arrival.js";
import { Layout } from "./layout.js";

/** How near to the viewport a lazy picture starts to load. */
const MARGIN = "600px";
/** A view with more pixels takes long enough to be worth a preview. */
const PREVIEWED_PIXELS = 3e5;
// Outside a browser there is no such class, and the element is never made.
const Base = "HTMLElement" in globalThis ? HTMLElement : (Object as unknown as typeof HTMLElement);

interface View {
  /** `Infinity` is all that the file has, or all that the scale needs. */
  level: number;
  scale: Scale;
}

/** All that belongs to one `src`. */
interface Load {
  controller: AbortController;
  arrival: Arrival;
  /** What the canvas holds. */
  shown?: View;
  busy: boolean;
  /** Whether `load` has been sent. */
  loaded: boolean;
  error?: SicError;
}

/**
 * Works like `<img>`, with the attributes `src`, `alt`, `width`, `height` and `loading`, which is lazy unless it is
 * `eager`. It sends `progress` whenever it shows more, and then `load` or `error`.
 */
export class SicImage extends Base {
  static readonly observedAttributes = ["src", "alt", "width", "height", "loading"] as const;

  readonly #layout = new Layout(this);
  #load?: Load;
  /** The natural size of the picture on show. An earlier `src`'s stays until the new one has something to show. */
  #onShow?: Size;
  #near = false;
  readonly #nearness = new IntersectionObserver(
    (entries) => {
      this.#near = entries[entries.length - 1].isIntersecting;
      this.#update();
    },
    { rootMargin: MARGIN },
  );
  readonly #redraw = () => void this.#draw();
  readonly #resizes = new ResizeObserver(this.#redraw);

  get src(): string {
    const given = this.getAttribute("src") ?? "";
    return given && URL.canParse(given, this.baseURI) ? new URL(given, this.baseURI).href : given;
  }

  set src(value: string) {
    this.setAttribute("src", value);
  }

  get alt(): string {
    return this.getAttribute("alt") ?? "";
  }

  set alt(value: string) {
    this.setAttribute("alt", value);
  }

  /** As it is shown, in CSS pixels. */
  get width(): number {
    return this.#layout.size.width;
  }

  set width(value: number) {
    this.setAttribute("width", String(value));
  }

  get height(): number {
    return this.#layout.size.height;
  }

  set height(value: number) {
    this.setAttribute("height", String(value));
  }

  get loading(): "eager" | "lazy" {
    return this.getAttribute("loading") === "eager" ? "eager" : "lazy";
  }

  set loading(value: "eager" | "lazy") {
    this.setAttribute("loading", value);
  }

  /** 0 until the header has arrived. */
  get naturalWidth(): number {
    return this.#load?.arrival.header?.width ?? 0;
  }

  get naturalHeight(): number {
    return this.#load?.arrival.header?.height ?? 0;
  }

  /** Whether there is nothing left to wait for, as after `load` or `error`. */
  get complete(): boolean {
    return !this.src || Boolean(this.#load?.loaded) || Boolean(this.#load?.error);
  }

  /** Why it sent `error`. The levels that were intact stay on show. */
  get error(): SicError | null {
    return this.#load?.error ?? null;
  }

  connectedCallback(): void {
    // A property that was set before the element was defined would hide its setter.
    for (const name of SicImage.observedAttributes) {
      if (!Object.hasOwn(this, name)) continue;
      const value = this[name];
      Reflect.deleteProperty(this, name);
      this.setAttribute(name, String(value));
    }
    this.#nearness.observe(this);
    this.#resizes.observe(this);
    // Zooming the page changes only how many of the screen's pixels it covers.
    addEventListener("resize", this.#redraw);
    this.#update();
  }

  disconnectedCallback(): void {
    this.#nearness.disconnect();
    this.#resizes.disconnect();
    removeEventListener("resize", this.#redraw);
    this.#near = false;
    if (!this.complete) this.#reset();
  }

  attributeChangedCallback(name: string, before: string | null, after: string | null): void {
    if (name === "src" && (before !== after || this.error)) this.#reset();
    this.#update();
  }

  #reset(): void {
    this.#load?.controller.abort();
    this.#load = undefined;
  }

  get #wanted(): boolean {
    return this.isConnected && (this.#near || this.loading === "eager");
  }

  #update(): void {
    if (!this.#load && this.src && this.#wanted) {
      const controller = new AbortController();
      const arrival = new Arrival(this.src, controller.signal, () => {
        this.#update();
      });
      this.#load = { controller, arrival, busy: false, loaded: false };
    }
    const load = this.#load;
    const broken = load?.error && !load.shown;
    if (broken || !this.src) this.#onShow = undefined;
    const [width, height] = ["width", "height"].map((name) => pixelsIn(this.getAttribute(name)));
    this.#layout.resize({ width, height }, broken ? undefined : (this.#onShow ?? load?.arrival.header));
    this.#layout.describe(this.getAttribute("alt"));
    if (!this.#onShow) this.#layout.clear(broken ? this.alt : "");
    void this.#draw();
  }

  /** Decodes until the canvas is as sharp as the bytes so far allow. Levels that arrive meanwhile are taken at once. */
  async #draw(): Promise<void> {
    const load = this.#load;
    if (!load || load.busy || load.error) return;
    load.busy = true;
    try {
      for (let next = this.#next(load); next; next = this.#next(load)) {
        await this.#show(load, next);
        this.dispatchEvent(new Event("progress"));
      }
      if (load === this.#load && load.shown?.level === Infinity && load.arrival.ended && !load.loaded) {
        load.loaded = true;
        this.dispatchEvent(new Event("load"));
      }
    } catch (error) {
      if (load === this.#load) await this.#fail(load, error);
    } finally {
      load.busy = false;
    }
  }

  /** What there is to show that is sharper than the canvas. Throws once a failed download has nothing more to give. */
  #next(load: Load): View | undefined {
    if (load !== this.#load) return undefined;
    const { arrival, shown } = load;
    const { header, model, ended, failure, wholeLevels } = arrival;
    const laidOut = header && this.#wanted ? this.#layout.scaleFor(header) : undefined;
    // A picture that shrinks keeps its pixels.
    const scale = Math.min(laidOut ?? shown?.scale ?? 1, shown?.scale ?? 8) as Scale;
    const sufficient = wholeLevels >= (model?.levelsFor[scale] ?? 1);
    const level = sufficient || (ended && !failure) ? Infinity : wholeLevels;
    const current = shown?.scale === scale && shown.level >= level;
    if (failure && (current || !level)) throw failure;
    const wanted = laidOut !== undefined || this.loading === "eager";
    if (!header || !level || !wanted || current) return undefined;
    const slow = level > 1 && header.width * header.height > PREVIEWED_PIXELS * scale ** 2;
    return slow && !shown && model?.previews ? { level: 1, scale: 8 } : { level, scale };
  }

  async #show(load: Load, view: View): Promise<void> {
    const { arrival, controller } = load;
    const picture = await ask("decode", arrival.upTo(view.level), { scale: view.scale, signal: controller.signal });
    controller.signal.throwIfAborted();
    this.#layout.show(picture);
    load.shown = view;
    this.#onShow = arrival.header;
    this.#update();
  }

  async #fail(load: Load, cause: unknown): Promise<void> {
    const error = cause instanceof SicError ? cause : new SicError(messageOf(cause));
    const { header } = load.arrival;
    if (header && error.intactLevels) {
      const view = { level: error.intactLevels, scale: this.#layout.scaleFor(header) ?? 1 };
      await this.#show(load, view).catch(() => null);
    }
    if (load !== this.#load) return;
    load.error = error;
    load.controller.abort();
    this.#update();
    this.dispatchEvent(new ErrorEvent("error", { error, message: error.message }));
  }
}

function pixelsIn(attribute: string | null): number | undefined {
  const pixels = Number.parseInt(attribute ?? "");
  return pixels >= 0 ? pixels : undefined;
}
