/** Small random graphs over a handful of values, so that rows meet, move and collide often. */
import fc from "fast-check";
import { FeatureDefinition, FeatureGraph, FeatureSpec, LineageRelationship } from "metaxy-ts";
import { z } from "zod";
import type { Condition, Dep, Feature, Field, Question, Value } from "./reference-model.js";

/** Choices drawn from fast-check, so that a seed replays them. */
export class Dice {
  constructor(private readonly draw: fc.GeneratorValue) {}

  below(limit: number) {
    return this.draw(fc.nat, { max: limit - 1 });
  }

  chance(percent: number) {
    return this.below(100) < percent;
  }

  pick<T>(items: readonly T[]) {
    return items[this.below(items.length)];
  }

  some<T>(items: readonly T[], percent = 50) {
    return items.filter(() => this.chance(percent));
  }

  times<T>(least: number, most: number, make: () => T) {
    return Array.from({ length: least + this.below(most - least + 1) }, make);
  }
}

// A column's first letter gives its values. 2, 9 and 10 sort differently as text.
const TEXTS = ["a", "b", "B", "", "é'"];
const DOMAINS: Record<string, readonly Value[]> = {
  v: TEXTS,
  w: TEXTS,
  f: [2, 9, 10],
  c: [1, 2, 3, 4, 5, 6],
  g: ["x", "y", "z"],
  h: ["x", "y", "z"],
  n: [0, 1, 2],
};
/** Some roots call `v` and `g` by other names, which their dependents have to rename. */
const USUAL_NAMES: Record<string, string> = { w: "v", h: "g" };
const FIELDS = ["a/b", "a0", "z"];

const usual = (name: string) => USUAL_NAMES[name] ?? name;
const unique = (names: readonly string[]) => [...new Set(names)];
export const domainOf = (column: string) => DOMAINS[column[0]];

export function randomCondition(dice: Dice, columns: readonly string[]): Condition {
  const column = dice.pick(columns);
  return { column, operator: dice.pick(["<>", "<>", "=", ">", "IS NULL"]), value: dice.pick(domainOf(column)) };
}

const randomExclusion = (dice: Dice, columns: readonly string[]): Condition => ({
  ...randomCondition(dice, columns),
  operator: "<>",
});

export function toSql({ column, operator, value }: Condition) {
  const literal = typeof value === "string" ? `'${value.replaceAll("'", "''")}'` : value;
  return operator === "IS NULL" ? `${column} IS NULL` : `${column} ${operator} ${literal}`;
}

function randomFields(dice: Dice, deps: readonly Dep[]): Field[] {
  const upstream = deps.flatMap(({ feature }) => feature.fields.map(({ key }) => ({ feature, field: key })));
  return unique([dice.pick(FIELDS), ...dice.some(FIELDS, 40)]).map((key) => {
    const chosen = dice.some(upstream, 70);
    return { key, codeVersion: "1", parents: chosen.length > 0 ? chosen : upstream };
  });
}

function randomRoot(dice: Dice, key: string): Feature {
  const [v, g] = dice.chance(25) ? ["w", "h"] : ["v", "g"];
  const ids = dice.pick([[v], [v], [v, "f"], [v, "f"], [g]]);
  return { key, ids, columns: unique([...ids, g, "n"]), deps: [], fields: randomFields(dice, []), compared: ids };
}

function randomDep(dice: Dice, feature: Feature, anchor: string, suffix: string): Dep {
  const ids = feature.ids.map(usual);
  const lineage = ids.includes(anchor)
    ? dice.pick(["identity", "identity", "expansion", "expansion", "aggregation"] as const)
    : "aggregation";
  const on = lineage === "aggregation" ? [anchor] : ids;
  const nameOf = (name: string) => (on.includes(usual(name)) ? usual(name) : name + suffix);
  const names = feature.columns.map(nameOf);
  return {
    feature,
    lineage,
    on,
    optional: dice.chance(35),
    rename: Object.fromEntries(feature.columns.filter((it) => nameOf(it) !== it).map((it) => [it, nameOf(it)])),
    select: dice.chance(35) ? dice.some(names) : null,
    filters: dice.chance(25) ? [randomExclusion(dice, names)] : [],
  };
}

function randomDependent(dice: Dice, key: string, earlier: readonly Feature[]): Feature {
  const having = (column: string) => earlier.filter(({ columns }) => columns.map(usual).includes(column));
  const anchor = having("v").length > 0 && dice.chance(65) ? "v" : "g";
  const upstreams = [...new Set(dice.times(1, 4, () => dice.pick(having(anchor))))];
  const deps = upstreams.map((it, at) => randomDep(dice, it, anchor, upstreams.length > 1 ? `_${at}` : ""));
  const inputs = unique(deps.flatMap(({ on }) => on));
  const shared = inputs.filter((name) => deps.every(({ on }) => on.includes(name)));
  const parents = deps.flatMap(({ lineage, on }) => (lineage === "expansion" ? on : []));
  const finer = unique([...inputs, inputs.includes("f") ? "c" : "f"]);
  // With the ID `c` alone, a row can move from one input to another.
  const ids = dice.pick(parents.length > 0 ? [finer, finer, ["c"]] : [inputs, inputs, inputs, shared, finer, ["c"]]);
  const compared = inputs.filter((name) => [...shared, ...parents, ...ids].includes(name));
  return {
    key,
    ids,
    columns: unique([...ids, ...compared, "g", "n"]),
    deps,
    fields: randomFields(dice, deps),
    compared,
  };
}

export function randomFeatures(dice: Dice): Feature[] {
  const features: Feature[] = [];
  dice.times(1, 3, () => features.push(randomRoot(dice, `raw/r${features.length}`)));
  dice.times(1, 3, () => features.push(randomDependent(dice, `d${features.length}`, features)));
  return features;
}

export function randomQuestion(dice: Dice, feature: Feature): Question {
  const filtered = dice.some([feature, ...feature.deps.map((dep) => dep.feature)], 40);
  return {
    feature,
    filters: new Map(filtered.map((it) => [it, [randomExclusion(dice, it.columns)]])),
    predicates: dice.times(0, 2, () => randomCondition(dice, feature.columns)),
  };
}

export function specOf({ key, ids, deps, fields }: Feature) {
  return new FeatureSpec({
    key,
    idColumns: ids,
    deps: deps.map(({ feature, lineage, on, filters, ...rest }) => ({
      ...rest,
      feature: feature.key,
      filters: filters.map(toSql),
      lineage: lineage === "identity" ? LineageRelationship.identity() : LineageRelationship[lineage]({ on }),
    })),
    fields: fields.map(({ key, codeVersion, parents }) => ({
      key,
      codeVersion,
      deps: parents.map(({ feature, field }) => ({ feature: feature.key, fields: [field] })),
    })),
  });
}

export function graphOf(features: readonly Feature[], hashTruncationLength: number, declared: boolean) {
  const graph = new FeatureGraph({ hashTruncationLength });
  for (const feature of features) {
    const schemaOf = (name: string) => {
      const schema = typeof domainOf(name)[0] === "string" ? z.string() : z.int();
      return [name, feature.ids.includes(name) ? schema : schema.nullable()];
    };
    const columns = declared ? Object.fromEntries(feature.columns.map(schemaOf)) : undefined;
    graph.add(new FeatureDefinition({ spec: specOf(feature), project: "test", columns }));
  }
  return graph;
}
