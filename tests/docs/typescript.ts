/**
 * Type-checks samples as a reader meets them. Each is a module that also sees what the earlier samples of its page
 * declare or import. Under docs/, a page starts with what docs/features.md promises: the features, and `GIVEN`.
 */
import { posix } from "node:path";
import ts from "typescript";
import { FEATURES as SCAFFOLD } from "../../cli/scaffold/templates.js";
import { REPOSITORY } from "../support/cli.js";
import { type Page, placeOf, readPage, type Sample, samplesIn } from "./pages.js";

const GIVEN = `
  declare const store: import("metaxy-ts").MetadataStore;
  declare function transcribe(path: string): string;
`;
const SHARED_FEATURES = ["Video", "Transcript", "Voice", "Clip"];
const FOLDER = `${REPOSITORY.replaceAll("\\", "/")}tests/docs/in-memory`;

/** For each name, the module that has it. */
type Scope = ReadonlyMap<string, string>;

function topLevelNames(code: string): string[] {
  const names: string[] = [];
  const visit = (node: ts.Node): void => {
    if (ts.isVariableDeclaration(node) || ts.isBindingElement(node) || ts.isImportSpecifier(node)) visit(node.name);
    else if (ts.isIdentifier(node)) names.push(node.text);
    else ts.forEachChild(node, visit);
  };
  for (const statement of ts.createSourceFile("sample.ts", code, ts.ScriptTarget.Latest).statements) {
    if (ts.isVariableStatement(statement)) visit(statement.declarationList);
    else if (ts.isImportDeclaration(statement)) visit(statement);
    else if (ts.isClassDeclaration(statement) || ts.isFunctionDeclaration(statement)) visit(statement.name);
  }
  return names;
}

class Modules {
  readonly files = new Map<string, { text: string; sample?: Sample }>();

  /** Gives the scope that follows. The wiring goes after the code, which so keeps its line numbers. */
  add(code: string, scope: Scope, sample?: Sample): Scope {
    const name = String(this.files.size);
    const own = topLevelNames(code);
    const inherited = [...scope].filter(([it]) => !own.includes(it));
    const imports = inherited.map(([it, from]) => `import { _${it} as ${it} } from "./${from}.js";`);
    this.set(name, [code, ...imports, `export { ${own.map((it) => `${it} as _${it}`)} };`].join("\n"), sample);
    return new Map([...inherited, ...own.map((it) => [it, name] as const)]);
  }

  addPage(page: Page, start: Scope): Scope {
    return samplesIn(page, "ts", "js").reduce((scope, sample) => this.add(sample.code, scope, sample), start);
  }

  set(name: string, text: string, sample?: Sample): void {
    this.files.set(`${FOLDER}/${name}.ts`, { text, sample });
  }
}

function modulesOf(pages: readonly Page[]): Modules {
  const modules = new Modules();
  const declared = modules.addPage(readPage("docs/features.md"), new Map());
  const features = new Map([...declared].filter(([name]) => SHARED_FEATURES.includes(name)));
  // What a sample imports from "./features.js": those features, or those that `metaxy init` writes.
  const exported = [...features].map(([name, from]) => `export { ${name} } from "./${from}.js";`);
  modules.set("features", [SCAFFOLD, ...exported].join("\n"));
  const given = modules.add(GIVEN, features);
  for (const page of pages) modules.addPage(page, posix.dirname(page.path) === "docs" ? given : new Map());
  return modules;
}

function programOf({ files }: Modules): ts.Program {
  const { config } = ts.readConfigFile(`${REPOSITORY}tsconfig.json`, ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent({ ...config, include: [] }, ts.sys, REPOSITORY);
  // The wiring does not know a type from a value.
  options.verbatimModuleSyntax = false;
  options.paths["metaxy-ts/clickhouse"] = ["./integrations/clickhouse/index.ts"];
  const host = ts.createCompilerHost(options);
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseForTypeErrors;
  host.readFile = (path) => files.get(path)?.text ?? ts.sys.readFile(path);
  host.fileExists = (path) => files.has(path) || ts.sys.fileExists(path);
  host.directoryExists = (path) => path === FOLDER || ts.sys.directoryExists(path);
  return ts.createProgram([...files.keys()], options, host);
}

/** Call it once, with every page: making the program is most of the cost. */
export function typeProblems(pages: readonly Page[]): string[] {
  const modules = modulesOf(pages);
  const program = programOf(modules);
  const problems = [...modules.files].flatMap(([path, { sample }]) => {
    const file = program.getSourceFile(path);
    return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map((problem) => {
      const { line } = file.getLineAndCharacterOfPosition(problem.start ?? 0);
      return `${sample ? placeOf(sample, line) : path}: ${ts.flattenDiagnosticMessageText(problem.messageText, "\n")}`;
    });
  });
  return [...new Set(problems)];
}
