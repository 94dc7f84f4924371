import type { Session } from "../session.js";
import type { Diagram, Drawing } from "./diagram.js";
import { graphviz } from "./graphviz.js";
import { mermaid } from "./mermaid.js";
import { cardLines, treeLines } from "./terminal.js";

export function draw(
  session: Session,
  diagram: Diagram,
  format: "terminal" | "cards" | "mermaid" | "graphviz",
  input: Drawing & { readonly output: string | undefined },
): Promise<void> {
  const renderers = {
    terminal: () => treeLines(diagram),
    cards: () => cardLines(diagram, input.output === undefined ? session.out.stdout.width : Number.POSITIVE_INFINITY),
    mermaid: () => mermaid(diagram, input.direction),
    graphviz: () => graphviz(diagram, input.direction),
  };
  return session.printDocument(renderers[format](), input);
}
