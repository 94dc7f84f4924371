/** Runs the built package's `metaxy` as a child process. */
import { execFileSync, spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";

export const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));

export interface RunOptions {
  cwd?: string;
  env?: Record<string, string | undefined>;
  /** Sent to stdin, which is then closed. */
  input?: string;
  /** Makes the three streams claim to be a terminal this wide. */
  columns?: number;
}

let built = false;

/** The path of the binary, after compiling whatever in dist/ is out of date. */
export function builtBinary() {
  if (!built) execFileSync(process.execPath, [join(REPOSITORY, "scripts/refresh-dist.js")]);
  built = true;
  return join(REPOSITORY, "dist/cli/main.js");
}

function asTerminal(columns: number) {
  const code = `for (const s of [process.stdin, process.stdout, process.stderr]) Object.assign(s, { isTTY: true, columns: ${columns} })`;
  return `--import=data:text/javascript,${encodeURIComponent(code)}`;
}

/** This process's environment, without what would change the command's settings or output. */
export function cleanEnvironment() {
  const own = /^(METAXY_|FORCE_COLOR$|NO_COLOR$|COLUMNS$|TERM$|NODE_OPTIONS$|NODE_EXTRA_CA_CERTS$)/i;
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !own.test(name)));
}

/** Starts a command. Text is split at spaces; pass an array for arguments that hold any. */
export function startMetaxy(args: string | readonly string[], { cwd, env, input, columns }: RunOptions = {}) {
  const words = typeof args === "string" ? args.split(" ").filter(Boolean) : args;
  const child = spawn(process.execPath, [...(columns ? [asTerminal(columns)] : []), builtBinary(), ...words], {
    cwd: cwd ?? tmpdir(),
    env: { ...cleanEnvironment(), ...env },
  });
  const chunks = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  const text = (stream: "stdout" | "stderr") => Buffer.concat(chunks[stream]).toString();
  child.stdout.on("data", (chunk) => chunks.stdout.push(chunk));
  child.stderr.on("data", (chunk) => chunks.stderr.push(chunk));
  child.stdin.on("error", () => {});
  if (input !== undefined) child.stdin.end(input);

  const closed = new Promise<{ code: number | null; signal: string | null }>((resolve, reject) => {
    child.on("error", reject).on("close", (code, signal) => resolve({ code, signal }));
  });
  const result = closed.then((end) => ({
    ...end,
    stdout: text("stdout"),
    stderr: text("stderr"),
    bytes: () => Buffer.concat(chunks.stdout),
    json: () => JSON.parse(text("stdout")),
  }));

  /** Resolves to the match once the stream has one, and rejects if the process ends first. */
  const waitFor = (pattern: RegExp, stream: "stdout" | "stderr" = "stderr") =>
    new Promise<RegExpMatchArray>((resolve, reject) => {
      const look = () => {
        const match = text(stream).match(pattern);
        if (match) resolve(match);
      };
      child[stream].on("data", look);
      look();
      closed.then(() => reject(new Error(`It ended without printing ${pattern}:\n${text("stdout")}${text("stderr")}`)));
    });
  return { child, result, waitFor };
}

/** Runs a command to its end, whatever its exit code. */
export function metaxy(args: string | readonly string[], options: RunOptions = {}) {
  return startMetaxy(args, { input: "", ...options }).result;
}

/** Runs a command that must succeed. */
export async function metaxyOk(args: string | readonly string[], options: RunOptions = {}) {
  const result = await metaxy(args, options);
  expect(result.code, result.stderr).toBe(0);
  return result;
}

type Files = Record<string, string | Uint8Array>;

export function writeFiles(folder: string, files: Files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
}

/** A folder with these files, in which metaxy-ts and zod are installed. The caller calls `remove`. */
export function sharedProject(files: Files) {
  builtBinary();
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "metaxy-cli-")));
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(REPOSITORY, join(folder, "node_modules/metaxy-ts"), "junction");
  symlinkSync(join(REPOSITORY, "node_modules/zod"), join(folder, "node_modules/zod"), "junction");
  writeFiles(folder, { "package.json": '{ "type": "module" }\n', ...files });
  return {
    folder,
    path: (name: string) => join(folder, name),
    write: (more: Files) => writeFiles(folder, more),
    run: (args: string | readonly string[], options?: RunOptions) => metaxy(args, { cwd: folder, ...options }),
    ok: (args: string | readonly string[], options?: RunOptions) => metaxyOk(args, { cwd: folder, ...options }),
    start: (args: string | readonly string[], options?: RunOptions) => startMetaxy(args, { cwd: folder, ...options }),
    remove: () => rmSync(folder, { recursive: true, force: true }),
  };
}

/** The same, removed when the test ends. Commands that `start` left running are killed then. */
export function cliProject(files: Files) {
  const project = sharedProject(files);
  onTestFinished(project.remove);
  const start: typeof project.start = (args, options) => {
    const started = project.start(args, options);
    onTestFinished(async () => {
      started.child.kill("SIGKILL");
      await started.result;
    });
    return started;
  };
  return { ...project, start };
}
