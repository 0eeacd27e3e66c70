/** A file as it arrives over the network. */

import { admit, type ModelEntry } from "../catalogue.js";
import { ask } from "../client.js";
import { messageOf, SicError } from "../errors.js";
import { type Header, HEADER_SIZE, levelEnds, parseHeader } from "../format/header.js";

export class Arrival {
  /** Set once it has arrived, unless it is refused. */
  header?: Header;
  model: ModelEntry | null = null;
  /** Whether nothing more will arrive. */
  ended = false;
  /** Why it ended early. */
  failure?: SicError;
  private buffer = new Uint8Array(0);
  private length = 0;

  /** Calls `onChange` whenever more has arrived, and at the end. */
  constructor(url: string, signal: AbortSignal, onChange: () => void) {
    void this.receive(url, signal, onChange)
      .catch((error: unknown) => {
        this.failure = error instanceof SicError ? error : new SicError(`could not fetch ${url}: ${messageOf(error)}`);
      })
      .then(() => {
        this.ended = true;
        if (!signal.aborted) onChange();
      });
  }

  private get data(): Uint8Array {
    return this.buffer.subarray(0, this.length);
  }

  get wholeLevels(): number {
    return this.ends.length;
  }

  /** The file up to the end of a level, or all that has arrived if that level has not. */
  upTo(level: number): Uint8Array {
    return this.data.subarray(0, this.ends[level - 1]);
  }

  private get ends(): number[] {
    return this.header ? levelEnds(this.data, this.header) : [];
  }

  private async receive(url: string, signal: AbortSignal, onChange: () => void): Promise<void> {
    const response = await fetch(url, { signal });
    if (!response.ok || !response.body) throw new Error(`the server answered ${response.status}`);
    // If this sink throws, the download is cancelled.
    const write = (piece: Uint8Array) => {
      this.append(piece);
      if (!this.header && this.length >= HEADER_SIZE) this.readHeader();
      onChange();
    };
    await response.body.pipeTo(new WritableStream({ write }));
    if (!this.header) this.readHeader();
  }

  private append(piece: Uint8Array): void {
    if (this.length + piece.length > this.buffer.length) {
      const larger = new Uint8Array(2 * this.length + piece.length);
      larger.set(this.data);
      this.buffer = larger;
    }
    this.buffer.set(piece, this.length);
    this.length += piece.length;
  }

  private readHeader(): void {
    const header = parseHeader(this.data);
    this.model = admit(header);
    this.header = header;
    // The model arrives beside the file. If that fails, `decode` tries again and says why.
    ask("prepare", this.data.subarray(0, HEADER_SIZE), {}).catch(() => null);
  }
}
