/** What is drawn, whatever it is drawn with. All of its text is plain: each renderer escapes it in its own way. */
import { MetaxyError } from "../../src/model/errors.js";
import { conflict } from "../command-error.js";
import type { InputOf } from "../parameters.js";
import { notFound, parseFeatureKey } from "../selection.js";
import type { DRAWING } from "../shared-parameters.js";

export type Drawing = InputOf<typeof DRAWING>;

export type Tone = "plain" | "external" | "added" | "removed" | "changed";

export interface DiagramField {
  readonly name: string;
  readonly notes: readonly string[];
  readonly tone: Tone;
}

export interface DiagramNode extends DiagramField {
  readonly fields: readonly DiagramField[];
  /** The names of other nodes. */
  readonly parents: readonly string[];
}

export interface Diagram {
  readonly title: string;
  /** Parents first. */
  readonly nodes: readonly DiagramNode[];
}

/** The settings with `--minimal` or `--verbose` applied. */
export function withPreset(drawing: Drawing): Drawing {
  const { minimal, verbose } = drawing;
  if (minimal && verbose) throw conflict("--minimal", "--verbose");
  if (!minimal && !verbose) return drawing;
  return {
    ...drawing,
    showFeatureVersions: verbose,
    showFieldVersions: verbose,
    showCodeVersions: verbose,
    showProjectVersion: verbose,
    ...(verbose && { showFields: true, showProjects: true, hashLength: 0 }),
  };
}

export const shortened = (version: string, { hashLength }: Drawing): string =>
  version.slice(0, hashLength || undefined);

export const textsAmong = (candidates: readonly (string | false | null | undefined)[]): string[] =>
  candidates.filter((it): it is string => typeof it === "string" && it !== "");

type Links = ReadonlyMap<string, readonly string[]>;

export function reachable(from: Iterable<string>, links: Links, steps = Number.POSITIVE_INFINITY): Set<string> {
  const found = new Set(from);
  for (let step = 0, edge = [...found]; step < steps && edge.length > 0; step++) {
    edge = [...new Set(edge.flatMap((name) => links.get(name) ?? []))].filter((name) => !found.has(name));
    for (const name of edge) found.add(name);
  }
  return found;
}

/** The features that `--feature`, `--up` and `--down` leave, given each feature's parents. */
export function inFocus(parents: Links, { feature, up, down }: Drawing): Set<string> {
  if (feature === undefined) {
    if (up === undefined && down === undefined) return new Set(parents.keys());
    throw new MetaxyError("INVALID_ARGUMENT", "--up and --down count from a feature. Name it with --feature.");
  }
  const key = parseFeatureKey(feature);
  if (!parents.has(key)) throw notFound([key], parents.keys());
  const children = new Map([...parents.keys()].map((name): [string, string[]] => [name, []]));
  for (const [name, own] of parents) for (const parent of own) children.get(parent)?.push(name);
  return new Set([...reachable([key], parents, up), ...reachable([key], children, down)]);
}

export function focused(nodes: readonly DiagramNode[], drawing: Drawing): DiagramNode[] {
  const kept = inFocus(new Map(nodes.map(({ name, parents }) => [name, parents])), drawing);
  return nodes
    .filter(({ name }) => kept.has(name))
    .map((node) => ({
      ...node,
      fields: drawing.showFields ? node.fields : [],
      parents: node.parents.filter((parent) => kept.has(parent)),
    }));
}

const MARKS: Partial<Record<Tone, string>> = { added: "+", removed: "-", changed: "~" };

/** A field's line. Its mark says what its colour says, for where there is no colour. */
export function fieldLine({ name, notes, tone }: DiagramField): string {
  return `${MARKS[tone] ?? "•"} ${name}${notes.length > 0 ? ` (${notes.join(", ")})` : ""}`;
}
