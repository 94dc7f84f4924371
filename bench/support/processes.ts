import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { type PythonEnvironment, pythonEnvironment } from "../../scripts/python/environment.js";

const run = promisify(execFile);
const inBench = (path: string): string => fileURLToPath(new URL(`../${path}`, import.meta.url));

/** Workers take a job as JSON, and print their answer as the last line. */
const answerIn = <Answer>({ stdout }: { stdout: string }): Answer =>
  JSON.parse(stdout.trim().split("\n").at(-1) ?? "") as Answer;

export async function inNode<Answer>(script: string, job: unknown): Promise<Answer> {
  return answerIn(await run(process.execPath, ["--import", "tsx", inBench(script), JSON.stringify(job)]));
}

let environment: Promise<PythonEnvironment> | undefined;

export async function inPython<Answer>(script: string, job: unknown): Promise<Answer> {
  environment ??= pythonEnvironment("metaxy");
  return answerIn(await (await environment).run("python", [inBench(script), JSON.stringify(job)]));
}
