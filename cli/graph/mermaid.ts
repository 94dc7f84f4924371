/** A diagram as a Mermaid flowchart. Nodes are numbered, since a key such as `end` would be a keyword. */
import { unicodeEscape } from "../../src/json/escapes.js";
import { escapeControls } from "../output/text.js";
import { type Diagram, type DiagramNode, type Drawing, fieldLine } from "./diagram.js";
import { PALETTE } from "./palette.js";

/**
 * Mermaid reads a label as Markdown, HTML, icon names and mathematics, so all ASCII punctuation becomes an entity, apart
 * from what means nothing in any of them: `,`, `/`, `(` and `)` anywhere, and `_`, `-` and `.` inside a word.
 */
const MEANINGFUL = /[!-'*+:-@[-^`{-~]|(?<![A-Za-z0-9])[_.-]|[_.-](?![A-Za-z0-9])/g;

/** Its lexer finds `direction LR` even inside a label, and it marks entities with the other two characters. */
const RESERVED = /(?<=direction)\s|[ﬂ¶]/g;
/** It looks for `$$` and `\n` after it has decoded the entities, so an invisible word joiner goes between. */
const PAIRS = /(?<=#36;)(?=#36;)|(?<=#92;)(?=n)/g;

const entity = (character: string): string => `#${character.charCodeAt(0)};`;

function label(text: string): string {
  return escapeControls(text).replace(MEANINGFUL, entity).replace(RESERVED, entity).replace(PAIRS, entity("\u2060"));
}

/** A YAML string, in which nothing looks like a directive, an entity or a tag before it is parsed. */
const yamlText = (text: string): string => `"${escapeControls(text).replace(/["\\%#<>&]/g, unicodeEscape)}"`;

function nodeLabel({ name, notes, fields }: DiagramNode): string {
  const rest = [notes.join(", "), ...fields.map(fieldLine)].filter(Boolean);
  return [`<b>${label(name)}</b>`, ...rest.map(label)].join("<br/>");
}

export function mermaid({ title, nodes }: Diagram, direction: Drawing["direction"]): string {
  const ids = new Map(nodes.map(({ name }, position) => [name, `n${position}`]));
  const tones = [...new Set(nodes.map(({ tone }) => tone))];
  const statements = [
    ...nodes.map((node) => `${ids.get(node.name)}["${nodeLabel(node)}"]:::${node.tone}`),
    ...nodes.flatMap(({ name, parents }) => parents.map((parent) => `${ids.get(parent)} --> ${ids.get(name)}`)),
    ...tones.map((tone) => `classDef ${tone} fill:${PALETTE[tone].fill},stroke:${PALETTE[tone].stroke},color:#1f2328`),
  ];
  const lines = [
    "---",
    `title: ${yamlText(title)}`,
    "---",
    `flowchart ${direction}`,
    ...statements.map((it) => `  ${it}`),
  ];
  return `${lines.join("\n")}\n`;
}
