/**
 * Virtual environments by name: requirements/<name>.txt pins every package of one.
 *
 * Each is built in a folder of its own and marked when complete. So an interrupted install is never used, and
 * checkouts can share environments without a lock.
 */
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { basename, delimiter, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const execute = promisify(execFile);

const REQUIREMENTS = fileURLToPath(new URL("requirements", import.meta.url));
const DEFAULT_HOME = fileURLToPath(new URL("../../.venv", import.meta.url));
const COMPLETE = "complete";
/** What the pinned packages support. */
const SUPPORTED = { pattern: /^Python 3\.1[1-3]\./, text: "Python 3.11, 3.12 or 3.13" };
const WINDOWS = process.platform === "win32";

export interface RunOptions {
  readonly cwd?: string;
  /** Added to this process's variables. */
  readonly env?: NodeJS.ProcessEnv;
}

export class PythonEnvironment {
  readonly #programs: string;

  constructor(readonly folder: string) {
    this.#programs = join(folder, WINDOWS ? "Scripts" : "bin");
  }

  /** The path of `python`, or of a program that a package installed. */
  program(name: string): string {
    return join(this.#programs, WINDOWS ? `${name}.exe` : name);
  }

  /** This process's variables, as they would be with the environment activated. */
  get variables(): NodeJS.ProcessEnv {
    const { PYTHONHOME: _home, PYTHONPATH: _path, PATH, ...others } = process.env;
    return {
      ...others,
      VIRTUAL_ENV: this.folder,
      PATH: `${this.#programs}${delimiter}${PATH}`,
      // Packages are installed uncompiled, so every process would otherwise compile all that it imports.
      PYTHONDONTWRITEBYTECODE: "",
      PYTHONPYCACHEPREFIX: join(this.folder, "bytecode"),
    };
  }

  /** Runs a program to its end. If it fails, the error's message holds all that it printed. */
  async run(
    name: string,
    args: readonly string[],
    { cwd, env }: RunOptions = {},
  ): Promise<{ stdout: string; stderr: string }> {
    try {
      return await execute(this.program(name), args, { cwd, env: { ...this.variables, ...env }, maxBuffer: Infinity });
    } catch (error) {
      if (error instanceof Error && "stdout" in error) error.message += error.stdout;
      throw error;
    }
  }
}

async function findPython(): Promise<{ command: string; version: string }> {
  const command = process.env.PYTHON || (WINDOWS ? "python" : "python3");
  const version = await execute(command, ["--version"]).then(
    ({ stdout, stderr }) => (stdout + stderr).trim(),
    () => undefined,
  );
  if (version && SUPPORTED.pattern.test(version)) return { command, version };
  throw new Error(
    `This needs ${SUPPORTED.text}, but "${command}" ${version ? `is ${version}` : "could not be run"}. ` +
      "Install one, or set PYTHON to its path. `npm test` needs no Python.",
  );
}

async function install(python: string, requirements: string, folder: string): Promise<PythonEnvironment> {
  const environment = new PythonEnvironment(folder);
  const pip = (...args: string[]): Promise<unknown> =>
    environment.run("python", ["-m", "pip", "--disable-pip-version-check", ...args]);
  try {
    await execute(python, ["-m", "venv", folder]).catch((error: Error & { stdout?: string }) => {
      throw new Error(`"${python}" could not make a virtual environment. ${error.stdout || error.message}`);
    });
    // Without dependencies, so that a package that is not pinned fails the check instead of floating.
    await pip("install", "--quiet", "--no-deps", "--no-compile", "--requirement", requirements);
    await pip("check");
    await writeFile(join(folder, COMPLETE), "");
    return environment;
  } catch (error) {
    await rm(folder, { recursive: true, force: true });
    throw error;
  }
}

/** The names that have a file of pins. */
export async function environmentNames(): Promise<string[]> {
  return (await readdir(REQUIREMENTS)).filter((file) => file.endsWith(".txt")).map((file) => basename(file, ".txt"));
}

/** Installs the environment unless there is one with the same pins and Python, in PYTHON_VENVS or else in .venv/. */
export async function pythonEnvironment(name: string): Promise<PythonEnvironment> {
  const requirements = join(REQUIREMENTS, `${name}.txt`);
  const pins = (await readFile(requirements, "utf8")).split(/\r?\n/).filter((line) => /^[^#]/.test(line));
  const { command, version } = await findPython();
  const digest = createHash("sha256").update([version, ...pins].join("\n"));
  const prefix = `${name}-${digest.digest("hex").slice(0, 12)}-`;
  const home = resolve(process.env.PYTHON_VENVS || DEFAULT_HOME);
  await mkdir(home, { recursive: true });
  const found = (await readdir(home)).find((it) => it.startsWith(prefix) && existsSync(join(home, it, COMPLETE)));
  if (found) return new PythonEnvironment(join(home, found));
  console.error(`Installing the Python environment "${name}" into ${home}…`);
  return install(command, requirements, await mkdtemp(join(home, prefix)));
}
