/** Hands files to the browser's downloads. */

import { encode } from "fast-png";

import { make } from "./dom.js";
import { cutAt, levelAt, type Opened } from "./opened.js";

/** A canvas would round the colours of translucent pixels. */
export function savePng(file: Opened, stop: number, picture: ImageData): void {
  const { planes } = file.info;
  const kept = [...(planes.startsWith("grey") ? [0] : [0, 1, 2]), ...(planes.endsWith("alpha") ? [3] : [])];
  const channels = kept.length;
  const data = new Uint8Array(picture.width * picture.height * channels);
  for (let from = 0, to = 0; to < data.length; from += 4) {
    for (const channel of kept) data[to++] = picture.data[from + channel];
  }
  const png = encode({ width: picture.width, height: picture.height, data, channels });
  save(new Blob([png.slice()], { type: "image/png" }), `${stemOf(file, stop)}.png`);
}

export function saveCut(file: Opened, stop: number): void {
  save(new Blob([cutAt(file, stop)], { type: "application/octet-stream" }), `${stemOf(file, stop)}.sic`);
}

function stemOf(file: Opened, stop: number): string {
  return `${file.name.replace(/\.sic$/i, "")}-level-${levelAt(file, stop)}`;
}

function save(content: Blob, name: string): void {
  const href = URL.createObjectURL(content);
  make("a", { href, download: name }).click();
  setTimeout(() => {
    URL.revokeObjectURL(href);
  }, 60_000);
}
