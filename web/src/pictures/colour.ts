/** Converts to sRGB (docs/reference/format.md), with the precision of Little CMS, which the Python package uses. */

import { SRGB } from "../../generated/catalogue.js";
import type { Space } from "../catalogue.js";

const COLORANT_ONE = 65536;
/** Light and the matrix have this many bits after the point. */
const BITS = 14;
const ONE = 1 << BITS;

/** Whether colours can be converted both ways. */
export function isPlausible(colorants: readonly number[]): boolean {
  const small = colorants.every((value) => Math.abs(value) < 2 * COLORANT_ONE);
  return small && Math.abs(determinant(colorants)) >= 2 ** -10 * COLORANT_ONE ** 3;
}

/** In place, on RGBA. What sRGB lacks is clipped. */
export function toSrgb(pixels: Uint8ClampedArray, space: Space): void {
  if (space === SRGB) return;
  const light = Int32Array.from({ length: 256 }, (_, value) => Math.round(ONE * toLight(value / 255, space.gamma)));
  const curve = Uint8ClampedArray.from({ length: ONE + 1 }, (_, value) => 255 * fromLight(value / ONE));
  const matrix = matrixFrom(space.colorants);
  for (let at = 0; at < pixels.length; at += 4) {
    const red = light[pixels[at]];
    const green = light[pixels[at + 1]];
    const blue = light[pixels[at + 2]];
    for (let row = 0; row < 3; row++) {
      const sum = matrix[3 * row] * red + matrix[3 * row + 1] * green + matrix[3 * row + 2] * blue;
      pixels[at + row] = curve[Math.min(Math.max(Math.round(sum / ONE), 0), ONE)];
    }
  }
}

/** By rows: from a space's linear colours to sRGB's, by Cramer's rule. */
function matrixFrom(colorants: readonly number[]): Float64Array {
  return Float64Array.from({ length: 9 }, (_, index) => {
    const [row, column] = [Math.floor(index / 3), index % 3];
    const replaced = [...SRGB.colorants];
    replaced.splice(3 * row, 3, ...colorants.slice(3 * column, 3 * column + 3));
    return Math.round((ONE * determinant(replaced)) / determinant(SRGB.colorants));
  });
}

function determinant([a, b, c, d, e, f, g, h, i]: readonly number[]): number {
  return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g);
}

function toLight(value: number, gamma: number | null): number {
  if (gamma) return value ** gamma;
  return value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4;
}

function fromLight(light: number): number {
  return light <= 0.0031308 ? 12.92 * light : 1.055 * light ** (1 / 2.4) - 0.055;
}
