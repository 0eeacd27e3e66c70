/** The safetensors file that `web/export/models.py` writes. */

import { viewOf } from "../format/bytes.js";
import type { Numbers } from "./grid.js";

interface Entry {
  shape: number[];
  data_offsets: [number, number];
}

interface Metadata {
  /** The names of the weights that each graph needs. */
  graphs: Record<string, string[]>;
  description: unknown;
}

export class ModelFile implements Metadata {
  readonly graphs: Record<string, string[]>;
  readonly description: unknown;
  private readonly entries: Record<string, Entry>;
  private readonly body: Uint8Array;

  constructor(data: Uint8Array) {
    const end = 8 + viewOf(data).getUint32(0, true);
    const header: unknown = JSON.parse(new TextDecoder().decode(data.subarray(8, end)));
    const metadata = JSON.parse((header as { __metadata__: { sic_jax: string } }).__metadata__.sic_jax) as Metadata;
    ({ graphs: this.graphs, description: this.description } = metadata);
    this.entries = header as Record<string, Entry>;
    this.body = data.subarray(end);
  }

  bytes(name: string): Uint8Array {
    return this.body.subarray(...this.entries[name].data_offsets);
  }

  tensor<T extends Numbers>(name: string, Type: new (buffer: ArrayBuffer) => T): { data: T; shape: number[] } {
    return { data: new Type(this.bytes(name).slice().buffer), shape: this.entries[name].shape };
  }
}
