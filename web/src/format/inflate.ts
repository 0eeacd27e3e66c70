/** Deflate streams whose end must be found, and whose output must be bounded. A browser's own class does neither. */

import { Z_FINISH, Z_STREAM_END, zlibInflate, zlibInflateInit2, ZStream } from "pako";

export interface Inflated {
  /** At most one byte more than the limit. */
  output: Uint8Array<ArrayBuffer>;
  /** The input after the stream's end, or `null` if that was not reached. */
  rest: Uint8Array | null;
}

export function inflate(data: Uint8Array, limit: number, format: "zlib" | "raw"): Inflated {
  const output = new Uint8Array(limit + 1);
  const stream = Object.assign(new ZStream(), { input: data, avail_in: data.length, output, avail_out: output.length });
  zlibInflateInit2(stream, format === "zlib" ? 15 : -15);
  const ended = zlibInflate(stream, Z_FINISH) === Z_STREAM_END;
  return { output: output.subarray(0, stream.next_out), rest: ended ? data.subarray(stream.next_in) : null };
}
