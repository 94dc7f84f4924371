/**
 * Takes out of API Extractor's report what no user's program can depend on: comments, and the names of declarations
 * that are not exported. Their contents stay, so renaming one leaves the report as it is and changing one does not.
 */
import ts from "typescript";

interface TopLevel {
  readonly name: string;
  /** A function has one for each of its signatures, and a type may share its name with a value. */
  readonly statements: ts.Statement[];
}

/** A module and its checker, which tells a top-level name from a member or a type parameter that is spelt the same. */
function bind(code: string): { file: ts.SourceFile; checker: ts.TypeChecker } {
  const file = ts.createSourceFile("report.d.ts", code, ts.ScriptTarget.Latest, true);
  const options = { noLib: true, noResolve: true, types: [] };
  const host = { ...ts.createCompilerHost(options), getSourceFile: () => file };
  return { file, checker: ts.createProgram([file.fileName], options, host).getTypeChecker() };
}

function identifiersIn(node: ts.Node, found: ts.Identifier[] = []): ts.Identifier[] {
  if (ts.isIdentifier(node)) found.push(node);
  node.forEachChild((child) => void identifiersIn(child, found));
  return found;
}

function declaredName(statement: ts.Statement): ts.Node | undefined {
  if (ts.isVariableStatement(statement)) return statement.declarationList.declarations[0]?.name;
  return (statement as ts.DeclarationStatement).name;
}

const isExported = (statement: ts.Statement): boolean =>
  ts.isModuleDeclaration(statement) ||
  (ts.canHaveModifiers(statement) &&
    (ts.getModifiers(statement) ?? []).some(({ kind }) => kind === ts.SyntaxKind.ExportKeyword));

/** Each exported declaration is followed by those that it is the first to reach, named `Exported$1`, `Exported$2`, …. */
export function normalize(code: string): string {
  const { file, checker } = bind(code);
  const bySymbol = new Map<ts.Symbol | undefined, TopLevel>();
  const unnamed: ts.Statement[] = [];
  for (const statement of file.statements) {
    const name = declaredName(statement);
    if (!name) {
      unnamed.push(statement);
      continue;
    }
    const symbol = checker.getSymbolAtLocation(name);
    const declaration = bySymbol.get(symbol) ?? { name: name.getText(), statements: [] };
    declaration.statements.push(statement);
    bySymbol.set(symbol, declaration);
  }

  const listed = new Set(
    identifiersIn(file).flatMap(({ parent }) =>
      ts.isExportSpecifier(parent) ? (parent.propertyName ?? parent.name).text : [],
    ),
  );
  const exported = [...bySymbol.values()].filter((it) => listed.has(it.name) || it.statements.some(isExported));
  const names = new Map(exported.map((it) => [it, it.name]));
  const referent = (identifier: ts.Identifier) => bySymbol.get(checker.getSymbolAtLocation(identifier));

  const ordered = exported.flatMap((owner) => {
    const reached = [owner];
    for (const { statements } of reached) {
      for (const found of statements.flatMap((it) => identifiersIn(it)).map(referent)) {
        if (!found || names.has(found)) continue;
        names.set(found, `${owner.name}$${reached.length}`);
        reached.push(found);
      }
    }
    return reached;
  });

  const printer = ts.createPrinter(
    { removeComments: true, newLine: ts.NewLineKind.LineFeed },
    {
      substituteNode(_hint, node) {
        const found = ts.isIdentifier(node) && referent(node);
        return found ? ts.factory.createIdentifier(names.get(found) ?? found.name) : node;
      },
    },
  );
  const print = (statements: readonly ts.Statement[]): string =>
    statements.map((it) => printer.printNode(ts.EmitHint.Unspecified, it, file)).join("\n");
  return [unnamed, ...ordered.map(({ statements }) => statements)].map(print).join("\n\n");
}
