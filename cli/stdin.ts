import { writeFile } from "node:fs/promises";
import { addAbortSignal } from "node:stream";
import { withScratchFile } from "../src/engine/scratch.js";
import { readTextFile } from "../src/project/text-file.js";
import type { Session } from "./session.js";

/** All of stdin, which may be a file as an editor on Windows saved it. */
export function readStdin({ signal, out }: Session): Promise<string> {
  return withScratchFile(".stdin", async (path) => {
    await writeFile(path, addAbortSignal(signal, process.stdin));
    return readTextFile(path, "INVALID_FILE", (message) => out.warn(message.replace(path, "The input"))) ?? "";
  });
}
