/** What lies upstream and downstream of a feature or of one of its fields. */
import type { FeatureOutline, FieldRef } from "../../protocol.js";

export interface Choice {
  readonly feature: string;
  readonly field?: string | undefined;
}

export type Role = "chosen" | "upstream" | "downstream";

export interface Link {
  readonly from: Choice;
  readonly to: Choice;
}

export interface Lineage {
  readonly choice: Choice;
  /** Nearest first. */
  readonly upstream: readonly Choice[];
  readonly downstream: readonly Choice[];
  /** By `nameOf`. A feature has the role of its fields. */
  readonly roles: ReadonlyMap<string, Role>;
  readonly links: readonly (Link & { readonly role: Role })[];
}

export const nameOf = ({ feature, field }: Choice): string => (field === undefined ? feature : `${feature}:${field}`);

function linksOf(features: readonly FeatureOutline[], byField: boolean): Link[] {
  return features.flatMap(({ key: feature, fields, deps }): Link[] =>
    byField
      ? fields.flatMap(({ key: field, parents }) => parents.map((from: FieldRef) => ({ from, to: { feature, field } })))
      : deps.map((dep) => ({ from: { feature: dep.feature }, to: { feature } })),
  );
}

function walk(links: readonly Link[], start: Choice, near: keyof Link, far: keyof Link) {
  const leaving = new Map<string, Link[]>();
  for (const link of links) {
    const name = nameOf(link[near]);
    if (!leaving.get(name)?.push(link)) leaving.set(name, [link]);
  }
  const reached = new Map([[nameOf(start), start]]);
  const followed: Link[] = [];
  // A Map's iterator also visits what is added meanwhile, so this is a breadth-first search.
  for (const name of reached.keys()) {
    for (const link of leaving.get(name) ?? []) {
      followed.push(link);
      reached.set(nameOf(link[far]), link[far]);
    }
  }
  return { reached: [...reached.values()].slice(1), followed };
}

export function lineageOf(features: readonly FeatureOutline[], choice: Choice): Lineage {
  const all = linksOf(features, choice.field !== undefined);
  const up = walk(all, choice, "to", "from");
  const down = walk(all, choice, "from", "to");
  const cast = (members: readonly Choice[], role: Role): [string, Role][] =>
    members.flatMap((member) => [
      [nameOf(member), role],
      [member.feature, role],
    ]);
  return {
    choice,
    upstream: up.reached,
    downstream: down.reached,
    roles: new Map([...cast(up.reached, "upstream"), ...cast(down.reached, "downstream"), ...cast([choice], "chosen")]),
    links: [
      ...up.followed.map((link) => ({ ...link, role: "upstream" as const })),
      ...down.followed.map((link) => ({ ...link, role: "downstream" as const })),
    ],
  };
}
