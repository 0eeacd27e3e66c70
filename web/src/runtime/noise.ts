/** The decoder's noise, from the generator that docs/reference/format.md defines under Details. */

export class Noise {
  private readonly start: bigint;
  private readonly words: BigUint64Array;
  private readonly bytes: Uint8Array;

  constructor(seed: bigint, channels: number) {
    this.start = mix(seed);
    this.words = new BigUint64Array(channels);
    this.bytes = new Uint8Array(this.words.buffer);
  }

  /** Eight bytes for each channel from `first` on, lowest first. The next call overwrites them. */
  at(row: number, column: number, first = 0): Uint8Array {
    const place = mix(mix(this.start ^ BigInt(row)) ^ BigInt(column));
    for (let channel = first; channel < this.words.length; channel++)
      this.words[channel] = mix(place ^ BigInt(channel));
    return this.bytes;
  }
}

/** One step of SplitMix64 (Steele, Lea and Flood, 2014). */
function mix(state: bigint): bigint {
  let x = BigInt.asUintN(64, state + 0x9e3779b97f4a7c15n);
  x = BigInt.asUintN(64, (x ^ (x >> 30n)) * 0xbf58476d1ce4e5b9n);
  x = BigInt.asUintN(64, (x ^ (x >> 27n)) * 0x94d049bb133111ebn);
  return x ^ (x >> 31n);
}
