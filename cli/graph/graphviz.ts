/** A diagram in the DOT language. Labels are quoted strings, never records or HTML. */
import { escapeControls } from "../output/text.js";
import { type Diagram, type DiagramNode, type Drawing, fieldLine } from "./diagram.js";
import { PALETTE } from "./palette.js";

/** Even in a quoted label, Graphviz expands backslash sequences and HTML entities. */
const escaped = (text: string): string => escapeControls(text).replace(/["\\]/g, "\\$&").replaceAll("&", "&amp;");

function nodeStatement({ name, notes, fields, tone }: DiagramNode): string {
  const centred = [name, notes.join(", ")].filter(Boolean).map((line) => `${escaped(line)}\\n`);
  const flushLeft = fields.map((field) => `${escaped(fieldLine(field))}\\l`);
  const { fill, stroke } = PALETTE[tone];
  return `"${name}" [label="${[...centred, ...flushLeft].join("")}", fillcolor="${fill}", color="${stroke}"]`;
}

export function graphviz({ title, nodes }: Diagram, direction: Drawing["direction"]): string {
  const statements = [
    `graph [rankdir=${direction}, label="${escaped(title)}", labelloc=t, fontname="Helvetica"]`,
    'node [shape=box, style="rounded,filled", fontname="Helvetica"]',
    ...nodes.map(nodeStatement),
    ...nodes.flatMap(({ name, parents }) => parents.map((parent) => `"${parent}" -> "${name}"`)),
  ];
  return `digraph features {\n${statements.map((it) => `  ${it};\n`).join("")}}\n`;
}
