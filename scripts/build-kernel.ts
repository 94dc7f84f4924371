/**
 * Compiles the WebAssembly in src/engine. The result is committed, so that installing needs no compiler.
 * With `--check` it writes nothing, and fails if the committed result is out of date.
 */
import { readFile, writeFile } from "node:fs/promises";
import binaryen from "binaryen";

const engine = new URL("../src/engine/", import.meta.url);
const target = new URL("kernel-code.ts", engine);

// Node 20 inlines no WebAssembly function by itself, and the calls would double the time of a hash.
binaryen.setOptimizeLevel(3);
binaryen.setAlwaysInlineMaxSize(1000);

async function compiled(name: string): Promise<string> {
  const module = binaryen.parseText(await readFile(new URL(`${name}.wat`, engine), "utf8"));
  module.setFeatures(binaryen.Features.Multivalue);
  if (!module.validate()) throw new Error(`${name}.wat is not valid.`);
  module.optimize();
  return `export const ${name.toUpperCase()}_CODE: string =\n  "${Buffer.from(module.emitBinary()).toString("base64")}";\n`;
}

const source = `// Made from the .wat files by \`npm run build:kernel\`.\n${await compiled("texts")}${await compiled("xxhash")}`;

if (!process.argv.includes("--check")) {
  await writeFile(target, source);
} else if ((await readFile(target, "utf8")) !== source) {
  console.error("src/engine/kernel-code.ts does not match the .wat files. Run `npm run build:kernel` and commit it.");
  process.exitCode = 1;
}
