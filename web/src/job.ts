/** A request's way to report its progress, and to learn that it is no longer wanted. */

import type { Progress } from "./types.js";

export class Aborted extends Error {}

export class Job {
  aborted = false;

  constructor(readonly report: (progress: Progress) => void) {}

  /** Also lets the worker take its messages. Call it only where the work can stop. */
  async reach(stage: Progress["stage"], fraction: number): Promise<void> {
    this.report({ stage, fraction });
    // A chain of timers is slowed down, and a message is not.
    const { port1, port2 } = new MessageChannel();
    await new Promise((resolve) => {
      port1.onmessage = resolve;
      port2.postMessage(null);
    });
    port1.close();
    if (this.aborted) throw new Aborted();
  }
}
