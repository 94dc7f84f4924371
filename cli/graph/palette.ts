import type { Tone } from "./diagram.js";

/** A node's colours in Mermaid and Graphviz. */
export const PALETTE: Readonly<Record<Tone, { readonly fill: string; readonly stroke: string }>> = {
  plain: { fill: "#f6f8fa", stroke: "#57606a" },
  external: { fill: "#ddf4ff", stroke: "#0969da" },
  added: { fill: "#dafbe1", stroke: "#1a7f37" },
  removed: { fill: "#ffebe9", stroke: "#cf222e" },
  changed: { fill: "#fff8c5", stroke: "#9a6700" },
};
