// `node sweep.js <folder>` removes the folder when its standard input closes. A server cannot remove its own, since its
// threads go on writing there until it has ended.
import { rmSync } from "node:fs";

process.stdin.on("close", () => rmSync(process.argv[2], { recursive: true, force: true, maxRetries: 5 })).resume();
