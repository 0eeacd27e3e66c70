/** The worker's side of the conversation. Its first message is the setup. */

import { Decoder } from "./decoder.js";
import { messageOf, SicError } from "./errors.js";
import { Aborted, Job } from "./job.js";
import type { FromWorker, Request, ToWorker } from "./messages.js";

const jobs = new Map<number, Job>();
let decoder: Decoder;

addEventListener("message", ({ data: message }: MessageEvent<ToWorker>) => {
  if ("setup" in message) {
    decoder = new Decoder(message.setup);
  } else if ("abort" in message) {
    const job = jobs.get(message.abort);
    if (job) job.aborted = true;
  } else {
    void serve(message);
  }
});

async function serve({ id, task, data, settings }: Request): Promise<void> {
  const job = new Job((progress) => {
    send({ id, progress });
  });
  jobs.set(id, job);
  try {
    const result = await decoder[task](data, settings, job);
    send({ id, result }, result && "data" in result ? [result.data.buffer] : []);
  } catch (error) {
    if (error instanceof SicError) send({ id, refusal: error.message, intactLevels: error.intactLevels });
    else if (!(error instanceof Aborted)) send({ id, crash: messageOf(error) });
  } finally {
    jobs.delete(id);
  }
}

function send(message: FromWorker, transfer: Transferable[] = []): void {
  postMessage(message, { transfer });
}
