import { readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import { expect, test } from "vitest";

const root = fileURLToPath(new URL("..", import.meta.url));
const files = readdirSync(`${root}tests/types`).map((name) => `${root}tests/types/${name}`);
const { config } = ts.readConfigFile(`${root}tsconfig.json`, ts.sys.readFile);
const program = ts.createProgram(files, ts.parseJsonConfigFileContent(config, ts.sys, root).options);
const MISTAKES = `${root}tests/types/mistakes.ts`;

function problemsIn(file: string) {
  const source = program.getSourceFile(file);
  return [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)];
}

test("rows, inputs and results are typed from the feature classes, and a misspelt name does not compile", () => {
  const problems = files.filter((file) => file !== MISTAKES).flatMap(problemsIn);
  expect(ts.formatDiagnostics(problems, ts.createCompilerHost({}))).toBe("");
});

test("the compile error for a common mistake is one line that names it", () => {
  const wanted = [...readFileSync(MISTAKES, "utf8").matchAll(/^\/\/ Says: (.*)$/gm)].map(([, text]) => text);
  const messages = problemsIn(MISTAKES).map(({ messageText }) =>
    ts.flattenDiagnosticMessageText(messageText, "\n").split("\n"),
  );
  expect(messages).toEqual(wanted.map((text) => [expect.stringContaining(text)]));
});
