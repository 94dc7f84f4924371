/** Gives writers that hold rows a last turn before the process ends, and makes sure that a loss is never silent. */

export interface Unfinished {
  /** Starts writing what is left. That keeps the process alive until it is done. */
  finish(): void;
  /** What would be lost if the process ended now, if anything. */
  describeLoss(): string | undefined;
}

const unfinished = new Set<Unfinished>();

function finishAll(): void {
  for (const writer of unfinished) writer.finish();
}

function reportLosses(): void {
  for (const loss of [...unfinished].flatMap((writer) => writer.describeLoss() ?? [])) {
    process.stderr.write(`metaxy-ts: ${loss}\n`);
    process.exitCode ||= 1;
  }
}

export function watchEnd(writer: Unfinished): void {
  if (unfinished.size === 0) process.on("beforeExit", finishAll).on("exit", reportLosses);
  unfinished.add(writer);
}

export function unwatchEnd(writer: Unfinished): void {
  unfinished.delete(writer);
  if (unfinished.size === 0) process.off("beforeExit", finishAll).off("exit", reportLosses);
}
