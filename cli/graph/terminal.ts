/** A diagram in box-drawing characters. */
import { bold, dim, type Style, type Text } from "../output/text.js";
import { pad, truncate, widthOf } from "../output/width.js";
import { type Diagram, type DiagramNode, fieldLine, type Tone } from "./diagram.js";

const STYLES: Partial<Record<Tone, Style>> = { added: "green", removed: "red", changed: "yellow", external: "cyan" };

const nameOf = ({ name, tone }: DiagramNode): Text => ({ text: name, style: STYLES[tone] ?? "bold" });
const fieldsOf = ({ fields }: DiagramNode): Text[] =>
  fields.map((it) => ({ text: fieldLine(it), style: STYLES[it.tone] }));

/** Each feature appears once, under the last of its parents, and names the others. */
export function treeLines({ title, nodes }: Diagram): Text[] {
  const children = new Map<string | undefined, DiagramNode[]>([[undefined, []]]);
  const order = new Map<string, number>();
  for (const node of nodes) {
    const placed = node.parents.filter((parent) => order.has(parent));
    const last = placed.sort((left, right) => (order.get(left) ?? 0) - (order.get(right) ?? 0)).at(-1);
    children.get(last)?.push(node);
    children.set(node.name, []);
    order.set(node.name, order.size);
  }

  const lines: Text[] = [bold(title)];
  const below = (parent: string | undefined, indent: string) =>
    (children.get(parent) ?? [])
      .map((node, at, all) => ({ node, parent, indent, isLast: at === all.length - 1 }))
      .reverse();
  const pending = below(undefined, "");
  for (let next = pending.pop(); next; next = pending.pop()) {
    const { node, parent, indent, isLast } = next;
    const others = node.parents.filter((name) => name !== parent);
    const notes = [...node.notes, ...(others.length > 0 ? [`also from ${others.join(" and ")}`] : [])];
    const inner = indent + (isLast ? "   " : "│  ");
    const own = below(node.name, inner);
    lines.push([
      dim(indent + (isLast ? "└─ " : "├─ ")),
      nameOf(node),
      dim(notes.length > 0 ? ` (${notes.join(", ")})` : ""),
    ]);
    lines.push(...fieldsOf(node).map((field) => [dim(inner + (own.length > 0 ? "│ " : "  ")), field]));
    pending.push(...own);
  }
  return lines;
}

export function cardLines({ title, nodes }: Diagram, width: number): Text[] {
  const cards = nodes.map((node): Text[] => [
    nameOf(node),
    ...(node.notes.length > 0 ? [dim(node.notes.join(", "))] : []),
    ...fieldsOf(node),
    ...node.parents.map((parent) => [dim("← "), parent]),
  ]);
  const widest = cards.flat().reduce<number>((most, line) => Math.max(most, widthOf(line)), 0);
  const inner = Math.max(1, Math.min(widest, width - 4));
  const edge = "─".repeat(inner + 2);
  const boxed = (card: Text[]): Text[] => [
    dim(`╭${edge}╮`),
    ...card.map((line) => [dim("│ "), pad(truncate(line, inner), inner), dim(" │")]),
    dim(`╰${edge}╯`),
  ];
  return [bold(title), ...cards.flatMap(boxed)];
}
