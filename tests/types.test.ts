import { readdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import { expect, test } from "vitest";

test("rows, inputs and results are typed from the feature classes, and a misspelt name does not compile", () => {
  const root = fileURLToPath(new URL("..", import.meta.url));
  const files = readdirSync(`${root}tests/types`).map((name) => `${root}tests/types/${name}`);
  const { config } = ts.readConfigFile(`${root}tsconfig.json`, ts.sys.readFile);
  const program = ts.createProgram(files, ts.parseJsonConfigFileContent(config, ts.sys, root).options);
  const problems = files
    .map((file) => program.getSourceFile(file))
    .flatMap((source) => [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)]);
  expect(ts.formatDiagnostics(problems, ts.createCompilerHost({}))).toBe("");
});
