/** Removes dist/, so that the output of a deleted source file cannot end up in the package. */
import { rmSync } from "node:fs";

rmSync(new URL("../dist", import.meta.url), { recursive: true, force: true });
