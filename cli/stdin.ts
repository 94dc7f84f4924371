import { writeFile } from "node:fs/promises";
import { addAbortSignal } from "node:stream";
import { withScratchFile } from "../src/engine/scratch.js";
import { readTextFile } from "../src/project/text-file.js";
import type { Session } from "./session.js";

/** Gives `work` all of stdin as a file, which can be read more than once. */
export function withStdinFile<T>({ signal }: Session, work: (path: string) => Promise<T>): Promise<T> {
  return withScratchFile(".stdin", async (path) => {
    await writeFile(path, addAbortSignal(signal, process.stdin));
    return work(path);
  });
}

/** All of stdin, which may be a file as an editor on Windows saved it. */
export function readStdin(session: Session): Promise<string> {
  return withStdinFile(session, async (path) => {
    const warn = (message: string): void => session.out.warn(message.replace(path, "The input"));
    return readTextFile(path, "INVALID_FILE", warn) ?? "";
  });
}
