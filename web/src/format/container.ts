/** The framing of a file: a base chunk, and one chunk for each level (docs/reference/format.md). */

import crc32 from "crc-32";

import { SicError, withCommas } from "../errors.js";
import { joined, NO_BYTES, viewOf } from "./bytes.js";
import { damagedIn, FRAME_SIZE, type Header, HEADER_SIZE, LENGTH_FACTOR, parseHeader } from "./header.js";
import { type Parts, splitParts } from "./parts.js";

const CHECK_SIZE = 2;

/** The intact start of a file. */
export interface Container {
  header: Header;
  parts: Parts;
  /** What follows the parts. */
  base: Uint8Array;
  /** The payloads of the whole levels. There is at least one. */
  levels: Uint8Array[];
  /** In a divisible file, the verified start of the next level's payload. */
  partial: Uint8Array;
  /** The file's length up to the end of each whole level. */
  sizes: number[];
  /** What a cut has left of the next level's chunk. */
  strayBytes: number;
}

/** Reads and checks all that the file holds, or exactly the first `level` levels. */
export function parse(data: Uint8Array, level?: number): Container {
  const header = parseHeader(data);
  let last = header.levels;
  if (level !== undefined) {
    // A lossless file's one level stands for every level of any model.
    const most = header.lossless ? 255 : header.levels;
    if (!Number.isInteger(level) || level < 1 || level > most) {
      throw new SicError(`the level must be a whole number from 1 to ${most}, got ${level}`);
    }
    last = Math.min(level, last);
  }
  const { payloads, ends, partial, stray } = readChunks(data, header, last);
  const found = payloads.length - 1;
  if (found < 1) throw new SicError("the file is cut short before the end of level 1");
  if (level !== undefined && found < last) {
    throw new SicError(`level ${last} was asked for, but the file holds only ${found}`);
  }
  if (level === undefined && stray && found === header.levels) throw unexpected(stray, found);
  const [parts, base] = header.hasParts ? splitParts(payloads[0]) : [new Map<number, Uint8Array>(), payloads[0]];
  const strayBytes = level === undefined ? stray : 0;
  return { header, parts, base, levels: payloads.slice(1), partial, sizes: ends.slice(1), strayBytes };
}

/** What to tell the user of a file that ends in the middle of a level, unless it was sealed there. */
export function cutWarning({ header, levels, partial, strayBytes }: Container): string | undefined {
  if (!strayBytes) return undefined;
  const more = partial.length ? ` and ${withCommas(partial.length)} bytes of the next` : "";
  return `the file is cut short in level ${levels.length + 1}; using ${levels.length} of ${header.levels} levels${more}`;
}

function readChunks(data: Uint8Array, header: Header, last: number) {
  const view = viewOf(data);
  const payloads: Uint8Array[] = [];
  const ends: number[] = [];
  let position = HEADER_SIZE;
  let checksum = crc32.buf(data.subarray(0, HEADER_SIZE));
  let before = 0;
  for (let level = 0; level <= last && position + FRAME_SIZE <= data.length; level++) {
    const length = view.getUint32(position, true) / LENGTH_FACTOR;
    if (!Number.isInteger(length)) throw damagedIn(level);
    const end = position + FRAME_SIZE + length;
    const stored = data.subarray(end - length, end);
    const cut = end > data.length;
    const divisible = header.divisible && level > 1;
    const payload = divisible ? withoutChecks(stored, before, checksum, cut) : stored;
    if (!payload) throw damagedIn(level);
    if (cut) return { payloads, ends, partial: divisible ? payload : NO_BYTES, stray: data.length - position };
    checksum = crc32.buf(stored, checksum);
    const storedChecksum = view.getInt32(position + 4, true);
    if (divisible && payload.length && storedChecksum === ~checksum) {
      if (end < data.length) throw unexpected(data.length - end, level - 1);
      return { payloads, ends, partial: payload, stray: 0 };
    }
    if (storedChecksum !== checksum) throw damagedIn(level);
    payloads.push(payload);
    ends.push((position = end));
    if (level) before += payload.length;
  }
  return { payloads, ends, partial: NO_BYTES, stray: data.length - position };
}

/**
 * A divisible level's payload, or `null` if a check fails. Of a chunk that is `cut`, only the spans whose checks are
 * there. `before` counts the payload of the earlier levels, and `checksum` is the CRC-32 of the chunk before.
 */
function withoutChecks(stored: Uint8Array, before: number, checksum: number, cut: boolean): Uint8Array | null {
  const spans: Uint8Array[] = [];
  let state = checksum & 0xffff;
  for (let position = 0; ;) {
    const length = 256 + Math.floor(before / 32);
    const span = stored.subarray(position, position + length);
    position += length + CHECK_SIZE;
    if (position > stored.length) {
      if (cut) return joined(spans);
      return span.length < length ? joined([...spans, span]) : null;
    }
    state = crc16(span, state);
    if (state !== viewOf(stored).getUint16(position - CHECK_SIZE, true)) return null;
    spans.push(span);
    before += length;
  }
}

function crc16(data: Uint8Array, state: number): number {
  for (const byte of data) {
    state ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) state = ((state << 1) ^ (state & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return state;
}

function unexpected(count: number, level: number): SicError {
  const message = `the file has ${withCommas(count)} unexpected bytes after its last level; ask for level ${level}`;
  return new SicError(message, level);
}
