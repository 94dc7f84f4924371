import { fileURLToPath } from "node:url";
import ts from "typescript";
import { expect, test } from "vitest";

test("rows are typed from the feature classes, and a misspelt name does not compile", () => {
  const root = fileURLToPath(new URL("..", import.meta.url));
  const file = fileURLToPath(new URL("types/rows.ts", import.meta.url));
  const { config } = ts.readConfigFile(`${root}tsconfig.json`, ts.sys.readFile);
  const program = ts.createProgram([file], ts.parseJsonConfigFileContent(config, ts.sys, root).options);
  const source = program.getSourceFile(file);
  const problems = [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)];
  expect(ts.formatDiagnostics(problems, ts.createCompilerHost({}))).toBe("");
});
