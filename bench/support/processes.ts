import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const run = promisify(execFile);
const inBench = (path: string): string => fileURLToPath(new URL(`../${path}`, import.meta.url));

/** Workers take a job as JSON, and print their answer as the last line. */
async function answerOf<Answer>(command: string, args: readonly string[], job: unknown): Promise<Answer> {
  const { stdout } = await run(command, [...args, JSON.stringify(job)]);
  return JSON.parse(stdout.trim().split("\n").at(-1) ?? "") as Answer;
}

export function inNode<Answer>(script: string, job: unknown): Promise<Answer> {
  return answerOf(process.execPath, ["--import", "tsx", inBench(script)], job);
}

async function makeEnvironment(): Promise<string> {
  const folder = inBench(".venv");
  const python = join(folder, process.platform === "win32" ? "Scripts/python.exe" : "bin/python");
  const [wanted, installed] = [inBench("requirements.txt"), join(folder, "requirements.txt")];
  const requirements = await readFile(wanted, "utf8");
  if (existsSync(installed) && (await readFile(installed, "utf8")) === requirements) return python;
  console.error("Installing Python Metaxy into bench/.venv");
  await run("python3", ["-m", "venv", folder]);
  await run(python, ["-m", "pip", "install", "--quiet", "--requirement", wanted]);
  await writeFile(installed, requirements);
  return python;
}

let environment: Promise<string> | undefined;

export async function inPython<Answer>(script: string, job: unknown): Promise<Answer> {
  environment ??= makeEnvironment();
  return answerOf(await environment, [inBench(script)], job);
}
