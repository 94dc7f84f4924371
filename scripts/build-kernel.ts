/**
 * Compiles src/engine/xxhash.wat. The result is committed, so that installing needs no compiler.
 * With `--check` it writes nothing, and fails if the committed result is out of date.
 */
import { readFile, writeFile } from "node:fs/promises";
import loadWabt from "wabt";

const engine = new URL("../src/engine/", import.meta.url);
const target = new URL("xxhash-kernel.ts", engine);

const wabt = await loadWabt();
const kernel = wabt.parseWat("xxhash.wat", await readFile(new URL("xxhash.wat", engine), "utf8"));
kernel.validate();
const base64 = Buffer.from(kernel.toBinary({}).buffer).toString("base64");
const source = `// Made from xxhash.wat by \`npm run build:kernel\`.\nexport const XXHASH_KERNEL: string =\n  "${base64}";\n`;

if (!process.argv.includes("--check")) {
  await writeFile(target, source);
} else if ((await readFile(target, "utf8")) !== source) {
  console.error("src/engine/xxhash-kernel.ts does not match xxhash.wat. Run `npm run build:kernel` and commit it.");
  process.exitCode = 1;
}
