/** Rewrites the reference in docs/api.md from the exports and their doc comments. With `--check`, only fails if it is stale. */
import ts from "typescript";
import { table, updatePage } from "./generated-page.js";
import { docOf, type Export, entryPoints, hasModifier, type Member, membersOf } from "./public-surface.js";

/** The main entry point's sections, each with the files whose exports it lists. The last that fits counts. */
const SECTIONS: readonly (readonly [title: string, files: RegExp])[] = [
  ["Features and graphs", /^src\/model\//],
  ["Stores", /^(?!src\/model\/)/],
  ["Frames, files and filters", /^src\/(frame\/|plan\/filter)/],
  ["Projects", /^src\/(project\/|model\/selection)/],
  ["Pipelines", /^src\/pipeline\//],
  ["Explain, impact and purge", /^src\/pipeline\/(explain|impact|purge)\//],
  ["Errors", /^src\/model\/errors/],
];

const LONGEST_TYPE = 160;

function code(text: string): string {
  const plain = text
    .replace(/\/\*\*.*?\*\//gs, "")
    .replace(/\s+/g, " ")
    .replace(/\breadonly /g, "")
    .replace(/([(<[]) |,? ([)>\]])/g, "$1$2")
    .replace(/^ ?\| /, "");
  return `\`${plain.trim()}\``;
}

/** A doc comment is Markdown, except that outside code `<` is not a tag. */
const prose = (text: string): string => text.replace(/`[^`]*`|</g, (it) => (it === "<" ? "\\<" : it));

function callOf(name: string, { parameters, type }: ts.SignatureDeclaration): string {
  const list = parameters.map((it) => {
    const mark = it.questionToken || it.initializer ? "?" : "";
    return `${it.dotDotDotToken ? "..." : ""}${it.name.getText()}${mark}${it.type ? `: ${it.type.getText()}` : ""}`;
  });
  return `${name}(${list.join(", ")})${type ? `: ${type.getText()}` : ""}`;
}

function synopsisOf(owner: string, member: Member): string {
  const name = `${hasModifier(member, ts.SyntaxKind.StaticKeyword) ? `${owner}.` : ""}${member.name?.getText()}`;
  if (ts.isConstructorDeclaration(member) || ts.isConstructSignatureDeclaration(member))
    return callOf(`new ${owner}`, member);
  if (ts.isMethodDeclaration(member) || ts.isMethodSignature(member)) return callOf(name, member);
  const { type, questionToken } = member as Partial<ts.PropertySignature>;
  if (!type) return name;
  return questionToken ? `${name}?: ${type.getText().replace(/\s*\| undefined$/, "")}` : `${name}: ${type.getText()}`;
}

function blockOf({ name, declarations: [node] }: Export): string[] {
  if (!node || !(ts.isClassDeclaration(node) || ts.isInterfaceDeclaration(node))) return [];
  const parents = node.heritageClauses?.flatMap(({ token, types }) =>
    token === ts.SyntaxKind.ExtendsKeyword ? types : [],
  );
  const inherited = parents?.length ? ` Extends ${parents.map((it) => code(it.getText())).join(" and ")}.` : "";
  const members = membersOf(node).map((it) => [code(synopsisOf(name, it)), prose(docOf(it))] as const);
  const plain = members.filter(([, doc]) => !doc).map(([synopsis]) => synopsis);
  const explained = members.filter(([, doc]) => doc);
  return [
    `### ${name}`,
    prose(docOf(node)) + inherited,
    table(["Member", "Meaning"], explained),
    plain.length > 0 ? `${explained.length > 0 ? "Other members" : "Members"}: ${plain.join(", ")}.` : "",
  ];
}

function functionRows({ name, declarations }: Export): string[][] {
  return declarations.flatMap((node) => {
    if (ts.isVariableStatement(node)) return [[code(name), prose(docOf(node))]];
    return ts.isFunctionDeclaration(node) ? [[code(callOf(name, node)), prose(docOf(node))]] : [];
  });
}

/** Only a plain choice is spelt out. The editor shows what the other types come to for a given feature. */
function aliasRows({ name, declarations }: Export): string[][] {
  return declarations.filter(ts.isTypeAliasDeclaration).map((node) => {
    const spelt = code(node.type.getText());
    const parameters = node.typeParameters ? `<${node.typeParameters.map((it) => it.name.text).join(", ")}>` : "";
    const isPlain = ts.isUnionTypeNode(node.type) && spelt.length <= LONGEST_TYPE;
    return [code(name + parameters), prose(docOf(node)) + (isPlain ? ` ${spelt}` : "")];
  });
}

function section(title: string, exports: readonly Export[], repeated: readonly Export[] = []): string[] {
  const [classes, interfaces] = [true, false].map((wanted) => exports.filter(({ isValue }) => isValue === wanted));
  return [
    `## ${title}`,
    table(["Export", "Does"], exports.flatMap(functionRows)),
    table(["Type", "Is"], exports.flatMap(aliasRows)),
    repeated.length > 0 ? `It also exports ${repeated.map(({ name }) => code(name)).join(", ")}.` : "",
    ...[...(classes ?? []), ...(interfaces ?? [])].flatMap(blockOf),
  ];
}

const [main, ...subpaths] = entryPoints();
const all = main?.exports ?? [];
const titleOf = ({ file }: Export): string | undefined => SECTIONS.findLast(([, files]) => files.test(file))?.[0];
const isInMain = ({ name }: Export): boolean => all.some((it) => it.name === name);

updatePage("api", [
  ...SECTIONS.flatMap(([title]) =>
    section(
      title,
      all.filter((it) => titleOf(it) === title),
    ),
  ),
  ...subpaths.flatMap(({ name, exports }) =>
    section(
      name,
      exports.filter((it) => !isInMain(it)),
      exports.filter(isInMain),
    ),
  ),
]);
