/** Grey, alpha and scales (docs/reference/format.md). */

import type { Size } from "../format/header.js";
import { reducedSize } from "../runtime/tiling.js";

export function toGrey({ data }: ImageData): void {
  for (let at = 0; at < data.length; at += 4) {
    data[at] = data[at + 1] = data[at + 2] = Math.floor((data[at] + data[at + 1] + data[at + 2] + 1) / 3);
  }
}

/** `picture` is at that scale already, and `alpha` has the whole picture's size. */
export function setAlpha(picture: ImageData, alpha: Uint8Array, whole: Size, scale: number): void {
  const { data } = picture;
  forEachCell(whole, scale, (cell, places, count) => {
    let sum = 0;
    for (let index = 0; index < count; index++) sum += alpha[places[index]];
    data[4 * cell + 3] = mean(sum, count);
  });
}

/** An opaque picture of each cell's mean. A pixel counts as far as it shows, unless none in its cell does. */
export function reduced(picture: ImageData, scale: number, alpha?: Uint8Array): ImageData {
  if (scale === 1) return picture;
  const { width, height } = reducedSize(picture, scale);
  const [from, to] = [picture.data, new Uint8ClampedArray(4 * width * height).fill(255)];
  forEachCell(picture, scale, (cell, places, count) => {
    let shown = 0;
    if (alpha) for (let index = 0; index < count; index++) shown += alpha[places[index]];
    for (let channel = 0; channel < 3; channel++) {
      let sum = 0;
      for (let index = 0; index < count; index++) {
        sum += from[4 * places[index] + channel] * (alpha && shown ? alpha[places[index]] : 1);
      }
      to[4 * cell + channel] = mean(sum, shown || count);
    }
  });
  return new ImageData(to, width, height);
}

/** Gives each cell's number, and the places of its `count` pixels. Those at the right and the bottom may have fewer. */
function forEachCell(
  { width, height }: Size,
  scale: number,
  visit: (cell: number, places: Int32Array, count: number) => void,
): void {
  const places = new Int32Array(scale * scale);
  for (let top = 0, cell = 0; top < height; top += scale) {
    for (let left = 0; left < width; left += scale) {
      let count = 0;
      for (let row = top; row < Math.min(top + scale, height); row++) {
        for (let column = left; column < Math.min(left + scale, width); column++)
          places[count++] = row * width + column;
      }
      visit(cell++, places, count);
    }
  }
}

function mean(sum: number, weight: number): number {
  return Math.floor((sum + (weight >> 1)) / weight);
}
