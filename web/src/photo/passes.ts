/** The batches of a pass, from the two exact networks (docs/reference/format.md). */

import { batched, scalar } from "../runtime/grid.js";
import type { Run } from "../runtime/sessions.js";
import type { Batch } from "./batch.js";
import type { Pass } from "./description.js";
import type { DecoderState } from "./state.js";

/** The rows of blocks in a batch. */
const STRIP = 16;
/** How far the adaptive quantiser may move a shift from the pass's own. */
const [FINER, COARSER] = [5, 2];

/** The caller notes each batch's decisions in `state` before it takes the next. */
export async function* batchesOf(run: Run, state: DecoderState, pass: Pass, index: number): AsyncGenerator<Batch> {
  const { height } = state.size;
  const { usualShifts } = pass;
  const rowsFrom = (top: number) => Math.min(STRIP, height - top);
  const secondTargets: Uint8Array[] = [];
  for (const half of [0, 1]) {
    const program = `${half ? "second" : "first"}_half_${usualShifts.length}`;
    let inputs = state.inputs(pass, 0, rowsFrom(0));
    for (let top = 0; top < height; top += STRIP) {
      const found = await run<Uint8Array>(program, batched(inputs), scalar(Int32Array, index));
      const [outputs, ifZero, ifKnown] = found;
      const halves = [0, 1].map((each) => blocksOf(state, top, rowsFrom(top), each));
      const targetsOf = (blocks: Int32Array) => targets(state, usualShifts, blocks, top, ifZero, ifKnown);
      if (!half) secondTargets.push(targetsOf(halves[1]));
      // The next strip's border is in this one, and must be as it was at the start of the half.
      if (top + STRIP < height) inputs = state.inputs(pass, top + STRIP, rowsFrom(top + STRIP));
      const wanted = half ? secondTargets[top / STRIP] : targetsOf(halves[0]);
      yield { blocks: halves[half], usualShifts, targets: wanted, outputs };
    }
  }
}

function blocksOf({ size: { width } }: DecoderState, top: number, rows: number, half: number): Int32Array {
  return new Int32Array((rows * width) / 2).map((_, index) => {
    const row = top + Math.floor((2 * index) / width);
    return top * width + 2 * index + ((row + half) & 1);
  });
}

/** [blocks, C], from the adaptive quantiser's two outputs for the whole strip that starts at the row `top`. */
function targets(
  { integers, extents, channels, size }: DecoderState,
  usualShifts: number[],
  blocks: Int32Array,
  top: number,
  ifZero: Uint8Array,
  ifKnown: Uint8Array,
): Uint8Array {
  const count = usualShifts.length;
  const found = new Uint8Array(blocks.length * count);
  for (let index = 0, to = 0; index < blocks.length; index++) {
    const at = blocks[index] * channels;
    const from = (blocks[index] - top * size.width) * count;
    const extent = extents[blocks[index]];
    for (let channel = 0; channel < count; channel++) {
      const output = channel < extent && integers[at + channel] ? ifKnown[from + channel] : ifZero[from + channel];
      found[to++] = Math.max(usualShifts[channel] + Math.min(output, FINER + COARSER) - FINER, 0);
    }
  }
  return found;
}
