/** Arrays of [rows, columns, channels], and their forms as a graph's inputs. */

import { Tensor } from "onnxruntime-web/wasm";

import type { Size } from "../format/header.js";

type Input = Float32Array | Int32Array | Int8Array | Uint8Array;
export type Numbers = Input | Float64Array | Int16Array;

export interface Grid<T extends Numbers> extends Size {
  data: T;
  channels: number;
}

export interface Rectangle extends Size {
  left: number;
  top: number;
}

/** A transform reads `outer`, and its results are right within `inner`. */
export interface Tile {
  inner: Rectangle;
  outer: Rectangle;
}

export function newGrid<T extends Numbers>(Type: new (length: number) => T, size: Size, channels: number): Grid<T> {
  const { width, height } = size;
  return { data: new Type(width * height * channels), width, height, channels };
}

export function crop({ data, width, channels }: Grid<Float32Array>, part: Rectangle): Grid<Float32Array> {
  const cropped = newGrid(Float32Array, part, channels);
  for (let row = 0; row < part.height; row++) {
    const from = ((part.top + row) * width + part.left) * channels;
    cropped.data.set(data.subarray(from, from + part.width * channels), row * part.width * channels);
  }
  return cropped;
}

/** Copies the inner part of a tile's results, which have `factor` places along each side for each of its own. */
export function paste(whole: Grid<Float32Array>, results: Float32Array, { inner, outer }: Tile, factor: number): void {
  const unit = factor * whole.channels;
  for (let row = factor * inner.top; row < factor * (inner.top + inner.height); row++) {
    const from = ((row - factor * outer.top) * outer.width + inner.left - outer.left) * unit;
    const to = row * whole.width * whole.channels + inner.left * unit;
    whole.data.set(results.subarray(from, from + inner.width * unit), to);
  }
}

export function tensorOf({ data, height, width, channels }: Grid<Input>): Tensor {
  return tensor(data, [height, width, channels]);
}

export function batched({ data, height, width, channels }: Grid<Input>): Tensor {
  return tensor(data, [1, height, width, channels]);
}

export function scalar(Type: new (values: number[]) => Input, value: number): Tensor {
  return tensor(new Type([value]), []);
}

function tensor(data: Input, shape: number[]): Tensor {
  // The constructor has an overload for each of these types, and none for their union.
  return new Tensor(data as Float32Array, shape);
}
