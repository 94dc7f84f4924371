/** Writes a project that runs. It replaces no file. */
import { appendFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { check } from "../../src/model/arguments.js";
import { projectName } from "../../src/model/definition.js";
import { MetaxyError, messageOf } from "../../src/model/errors.js";
import { show, showAll } from "../../src/model/text.js";
import { ownPackage } from "../../src/project/own-package.js";
import { readTextFile } from "../../src/project/text-file.js";
import type { Output } from "../output/output.js";
import { bold, dim } from "../output/text.js";
import { linkPackages } from "./link.js";
import { configFile, FEATURES, GITIGNORE_LINES, NOTES, packageFile, TSCONFIG } from "./templates.js";

function nameFor(folder: string): string {
  const ascii = basename(folder).normalize("NFKD").replace(/\p{M}/gu, "");
  return (
    ascii
      .replace(/[^\w-]+/g, "-")
      .replace(/_+/g, "_")
      .replace(/^-|-$/g, "") || "my-project"
  );
}

/** As a shell needs it. */
function quoted(path: string): string {
  if (/^[\w./:@-]+$/.test(path)) return path.replace(/^-/, "./-");
  return process.platform === "win32" ? `"${path}"` : `'${path.replaceAll("'", "'\\''")}'`;
}

function filesFor(folder: string, project: string, manifest: string | undefined): Record<string, string> {
  const own = ownPackage();
  const isModule = manifest === undefined || /"type"\s*:\s*"module"/.test(manifest);
  const entrypoint = isModule ? "features.ts" : "features.mts";
  const dependencies = { "metaxy-ts": `file:${own.folder}`, zod: own.dependencies.zod };
  return {
    "metaxy.toml": configFile(project, entrypoint),
    [entrypoint]: FEATURES,
    ...NOTES,
    ...(manifest === undefined && { "package.json": packageFile(project, dependencies) }),
    ...(manifest === undefined && !existsSync(join(folder, "tsconfig.json")) && { "tsconfig.json": TSCONFIG }),
  };
}

function addToGitignore(folder: string): void {
  const path = join(folder, ".gitignore");
  const text = existsSync(path) ? readFileSync(path, "utf8") : "";
  const listed = text.split("\n").map((line) => line.trim().replace(/^\/|\/$/g, ""));
  const missing = GITIGNORE_LINES.filter((line) => !listed.includes(line.replace(/\/$/, "")));
  if (missing.length > 0) appendFileSync(path, `${/(^|\n)$/.test(text) ? "" : "\n"}${missing.join("\n")}\n`);
}

/** Resolves to whether metaxy-ts had to be linked. */
function write(folder: string, files: Record<string, string>): boolean {
  try {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), content, { flag: "wx" });
    }
    addToGitignore(folder);
    return linkPackages(folder, ownPackage().folder);
  } catch (cause) {
    const message = `Cannot make a project in ${folder}: ${messageOf(cause)}. Choose another folder.`;
    throw new MetaxyError("IO_FAILED", message, { cause });
  }
}

export function scaffold(given: string, name: string | undefined, out: Output): void {
  const folder = resolve(given);
  const project = check(projectName, name ?? nameFor(folder), "--project");
  const manifest = readTextFile(join(folder, "package.json"), "INVALID_FILE", () => {});
  const files = filesFor(folder, project, manifest);
  const taken = Object.keys(files).filter((file) => existsSync(join(folder, file)));
  if (taken.length > 0) {
    const problem = `${folder} already has ${showAll(taken)}, so nothing was written.`;
    throw new MetaxyError("INVALID_ARGUMENT", `${problem} Name another folder, as in metaxy init my-project.`);
  }
  const linked = write(folder, files);

  out.printAll(Object.keys(files).map((file) => join(given, file)));
  out.note("", ["Created the project ", bold(show(project)), ". Next:"], "");
  if (folder !== process.cwd()) out.note(`  cd ${quoted(given)}`);
  out.note(
    ["  npx metaxy run", dim("    # after you edit a note, it recomputes only that one")],
    "  npx metaxy metadata read note/word_count",
    "  npx metaxy metadata status --all-features",
  );
  if (linked && manifest !== undefined) {
    out.note("", `To record the packages in your package.json: npm install ${quoted(ownPackage().folder)} zod`);
  }
}
