/** Joins the page's parts: it opens what is dropped or picked, and shows what the controls ask for. */

import { messageOf } from "../src/errors.js";
import type { Progress } from "../src/index.js";
import { Controls } from "./controls.js";
import { byId, onClick, say } from "./dom.js";
import { Examples, firstStop } from "./examples.js";
import { levelAt, type Opened, openFile } from "./opened.js";
import { Samples } from "./samples.js";
import { saveCut, savePng } from "./saving.js";
import { Viewer } from "./viewer.js";

const STAGES = { download: "Fetching the decoder…", read: "Reading the levels…", draw: "Drawing the picture…" };

const picker = byId("file", HTMLInputElement);
const progress = byId("progress", HTMLProgressElement);
const savePngButton = byId("save-png", HTMLButtonElement);
const viewer = new Viewer();
const controls = new Controls(() => void draw());
const examples = new Examples((title) => void open(title, (signal) => examples.open(title, signal), title));

let samples: Samples | undefined;
/** The first pane's picture, while that is the one that the controls describe. */
let shown: ImageData | undefined;
let opening = new AbortController();
let drawing = new AbortController();

/** A file that cannot be opened leaves the one before it on show. */
async function open(name: string, read: (signal: AbortSignal) => Promise<Opened>, example?: string): Promise<void> {
  opening.abort();
  const { signal } = (opening = new AbortController());
  showBusy("Opening the file…");
  try {
    const file = await read(signal);
    signal.throwIfAborted();
    samples = new Samples(file);
    examples.mark(example);
    byId("welcome", HTMLDivElement).hidden = true;
    controls.reset(file, example ? firstStop(file) : file.stops.length);
    viewer.reset(file.info);
    await draw();
  } catch (error) {
    if (!signal.aborted) showFailure(name, error);
  }
}

async function draw(): Promise<void> {
  if (!samples) return;
  drawing.abort();
  const { signal } = (drawing = new AbortController());
  const [source, { file }, { choice }] = [samples, samples, controls];
  const original = choice.withOriginal ? file.original : undefined;
  shown = undefined;
  savePngButton.disabled = true;
  say("error", file.damage && `${file.name}: ${file.damage}`);
  showBusy("Decoding…");
  controls.describe(file);
  viewer.arrange(choice.seeds.length + (original ? 1 : 0));
  if (original) viewer.show(choice.seeds.length, original, "Original");
  const onProgress = ({ stage, fraction }: Progress) => {
    showBusy(STAGES[stage], fraction);
  };
  try {
    const preview = await source.preview({ signal, onProgress });
    if (preview) viewer.show(0, preview, "Preview");
    for (const [index, seed] of choice.seeds.entries()) {
      const picture = await source.get(choice, seed, { signal, onProgress });
      signal.throwIfAborted();
      viewer.show(index, picture, file.info.model ? `Level ${levelAt(file, choice.stop)}, seed ${seed}` : "Lossless");
      shown ??= picture;
      savePngButton.disabled = false;
    }
    showIdle("Ready.");
  } catch (error) {
    if (!signal.aborted) showFailure(file.name, error);
  }
}

/** Without a fraction, the bar only moves. */
function showBusy(text: string, fraction = 0): void {
  const status = byId("status", HTMLSpanElement);
  // A screen reader speaks each change.
  if (status.textContent !== text) status.textContent = text;
  progress.hidden = false;
  if (fraction) progress.value = fraction;
  else progress.removeAttribute("value");
}

function showIdle(text: string): void {
  byId("status", HTMLSpanElement).textContent = text;
  progress.hidden = true;
}

function showFailure(name: string, error: unknown): void {
  say("error", `${name}: ${messageOf(error)}`);
  showIdle("");
}

function openFirst(files?: FileList | null): void {
  const file = files?.item(0);
  if (file) void open(file.name, (signal) => openFile(file, signal));
}

onClick("choose", () => {
  picker.click();
});
picker.addEventListener("change", () => {
  openFirst(picker.files);
  picker.value = ""; // So that the same file can be chosen again.
});
addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", () => {
  document.body.classList.remove("dragging");
});
addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  openFirst(event.dataTransfer?.files);
});
onClick("save-png", () => {
  if (samples && shown) savePng(samples.file, controls.choice.stop, shown);
});
onClick("save-sic", () => {
  if (samples) saveCut(samples.file, controls.choice.stop);
});
