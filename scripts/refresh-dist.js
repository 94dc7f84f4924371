/**
 * Brings the JavaScript in dist/ up to date by compiling only the files that changed, so that `npx metaxy` and the
 * tests run today's code. It checks no types and writes no declarations: `npm run build` does.
 */
import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const FOLDERS = ["src", "cli", "integrations"];
const NOT_COMPILED = new Set(["node_modules", ".venv", "web"]);

function filesIn(folder, extension) {
  if (!existsSync(join(root, folder))) return [];
  return readdirSync(join(root, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return NOT_COMPILED.has(entry.name) ? [] : filesIn(path, extension);
    return path.endsWith(extension) && !path.endsWith(".d.ts") ? [path] : [];
  });
}

const outputOf = (source) => join("dist", source.replace(/\.ts$/, ".js"));
const changedAt = (path) => statSync(join(root, path), { throwIfNoEntry: false })?.ctimeMs ?? 0;

function compile(sources) {
  const ts = createRequire(import.meta.url)("typescript");
  const { compilerOptions } = ts.readConfigFile(join(root, "tsconfig.json"), ts.sys.readFile).config;
  const { target, verbatimModuleSyntax } = compilerOptions;
  for (const source of sources) {
    const { outputText } = ts.transpileModule(readFileSync(join(root, source), "utf8"), {
      fileName: source,
      compilerOptions: { target, verbatimModuleSyntax, module: "ES2022" },
    });
    const output = join(root, outputOf(source));
    // Several test workers may do this at once, while others already run the result.
    const draft = `${output}.${randomUUID()}`;
    mkdirSync(dirname(output), { recursive: true });
    writeFileSync(draft, outputText, { mode: outputText.startsWith("#!") ? 0o755 : 0o644 });
    renameSync(draft, output);
  }
}

const sources = FOLDERS.flatMap((folder) => filesIn(folder, ".ts"));
const outdated = sources.filter((source) => changedAt(source) >= changedAt(outputOf(source)));
if (outdated.length > 0) compile(outdated);

// A leftover in cli/commands would still be a command.
const wanted = new Set(sources.map(outputOf));
for (const output of ["src", "cli"].flatMap((folder) => filesIn(join("dist", folder), ".js"))) {
  if (!wanted.has(output)) rmSync(join(root, output), { force: true });
}
