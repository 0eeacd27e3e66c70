/** A fault in a file, an option or a download. Its message is one line that names the cause. */
export class SicError extends Error {
  override name = "SicError";

  /** @param intactLevels If a file's fault lies after level 1, the `level` up to which it still decodes. */
  constructor(
    message: string,
    readonly intactLevels?: number,
  ) {
    super(message);
  }
}

/** For what passes the checksums, and yet no encoder has written. */
export function forged(cause: string): SicError {
  return new SicError(`the file is damaged: its checksums match, but ${cause}`);
}

export function withCommas(count: number): string {
  return count.toLocaleString("en-US");
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
