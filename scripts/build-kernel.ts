/** Compiles src/engine/xxhash.wat. The result is committed, so that installing needs no compiler. */
import { readFile, writeFile } from "node:fs/promises";
import loadWabt from "wabt";

const engine = new URL("../src/engine/", import.meta.url);
const wabt = await loadWabt();
const kernel = wabt.parseWat("xxhash.wat", await readFile(new URL("xxhash.wat", engine), "utf8"));
kernel.validate();
const base64 = Buffer.from(kernel.toBinary({}).buffer).toString("base64");
await writeFile(
  new URL("xxhash-kernel.ts", engine),
  `// Made from xxhash.wat by \`npm run build:kernel\`.\nexport const XXHASH_KERNEL: string =\n  "${base64}";\n`,
);
