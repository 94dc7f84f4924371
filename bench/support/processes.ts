import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { type PythonEnvironment, pythonEnvironment } from "../../scripts/python/environment.js";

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

let environment: Promise<PythonEnvironment> | undefined;

export async function inPython<Answer>(script: string, job: unknown): Promise<Answer> {
  environment ??= pythonEnvironment("metaxy");
  return answerOf((await environment).program("python"), [inBench(script)], job);
}
