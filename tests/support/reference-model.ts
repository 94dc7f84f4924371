/**
 * What a store should answer, worked out the slow and plain way: arrays of rows and nested loops.
 * It shares no code with the package, not even its hashing.
 */
import { createHash } from "node:crypto";
import xxhash from "xxhash-wasm";

export type Value = string | number | null;
export type Values = Record<string, Value>;
export type Versions = Record<string, string>;

export interface Condition {
  readonly column: string;
  readonly operator: "=" | "<>" | ">" | "IS NULL";
  readonly value: Value;
}

export interface Dep {
  readonly feature: Feature;
  readonly lineage: "identity" | "aggregation" | "expansion";
  /** The renamed columns that identify one input: an upstream row, a group or a parent. */
  readonly on: readonly string[];
  readonly optional: boolean;
  readonly rename: Record<string, string>;
  readonly select: readonly string[] | null;
  readonly filters: readonly Condition[];
}

export interface Field {
  readonly key: string;
  codeVersion: string;
  readonly parents: readonly { readonly feature: Feature; readonly field: string }[];
}

export interface Feature {
  readonly key: string;
  readonly ids: readonly string[];
  readonly columns: readonly string[];
  readonly deps: readonly Dep[];
  readonly fields: readonly Field[];
  /** The columns on which stored rows are matched with their inputs. */
  readonly compared: readonly string[];
}

export interface Sample {
  readonly values: Values;
  readonly provenance: Versions;
  readonly data: Versions;
}

export interface StoredRow extends Sample {
  readonly version: string;
  readonly deleted: boolean;
}

/** Rows in the order written, and the parents that were expanded into nothing. */
export interface Table {
  rows: StoredRow[];
  done: StoredRow[];
}

export type Tables = Map<string, Table>;

export interface Question {
  readonly feature: Feature;
  readonly filters: ReadonlyMap<Feature, readonly Condition[]>;
  readonly predicates: readonly Condition[];
}

const { h32, h64 } = await xxhash();
const digest = (algorithm: string) => (text: string) => createHash(algorithm).update(text).digest("hex");
export const HASHES = {
  xxhash32: (text: string) => String(h32(text) >>> 0),
  xxhash64: (text: string) => String(h64(text)),
  md5: digest("md5"),
  sha256: digest("sha256"),
};

const ascending = (left: Value, right: Value) => (left === right ? 0 : left < right ? -1 : 1);
const sortedBy = <T>(items: readonly T[], key: (item: T) => string) =>
  items.toSorted((left, right) => ascending(key(left), key(right)));
const qualified = ({ feature, field }: Field["parents"][number]) => `${feature.key}.${field}`;

export const structKey = (field: string) => field.replaceAll("/", "_");
export const expands = ({ deps }: Feature) => deps.some(({ lineage }) => lineage === "expansion");
export const keyOf = ({ values }: Sample, names: readonly string[]) => JSON.stringify(names.map((it) => values[it]));

/** As in SQL, null equals nothing. */
export const agree = (left: Sample, right: Sample, names: readonly string[]) =>
  names.every((name) => left.values[name] != null && left.values[name] === right.values[name]);

export function holds({ values }: Sample, { column, operator, value }: Condition) {
  const found = values[column] ?? null;
  if (operator === "IS NULL") return found === null;
  return found !== null && { "=": found === value, "<>": found !== value, ">": found > value }[operator];
}

export const passing = <Row extends Sample>(rows: readonly Row[], conditions: readonly Condition[] = []) =>
  rows.filter((row) => conditions.every((condition) => holds(row, condition)));

export const latest = <Row extends Sample>(rows: readonly Row[], ids: readonly string[]) => [
  ...new Map(rows.map((row) => [keyOf(row, ids), row])).values(),
];

export const atVersion = (rows: readonly StoredRow[] = [], version = "") => rows.filter((it) => it.version === version);

export const live = (rows: readonly StoredRow[] | undefined, version: string, ids: readonly string[]) =>
  latest(atVersion(rows, version), ids).filter((row) => !row.deleted);

/** An orphaned parent is shown by its child with the greatest ID. */
export function lastChildren({ ids, compared }: Feature, children: readonly Sample[]) {
  const isAfter = (left: Sample, right: Sample) => {
    const id = ids.find((name) => left.values[name] !== right.values[name]);
    return id !== undefined && left.values[id] > right.values[id];
  };
  return children.filter(
    (child) => !children.some((other) => keyOf(other, compared) === keyOf(child, compared) && isAfter(other, child)),
  );
}

/** Every way to take at most one row of each dep, such that they agree and no dep left out has a row that would. */
function combinations(inputs: ReadonlyMap<Dep, readonly Sample[]>) {
  type Choice = ReadonlyMap<Dep, Sample>;
  const fitting = (choice: Choice, dep: Dep) =>
    inputs.get(dep).filter((row) =>
      [...choice].every(([other, chosen]) =>
        agree(
          row,
          chosen,
          dep.on.filter((name) => other.on.includes(name)),
        ),
      ),
    );
  const deps = [...inputs.keys()];
  let choices: Choice[] = [new Map()];
  for (const dep of deps) {
    choices = choices.flatMap((choice) => [
      ...fitting(choice, dep).map((row) => new Map([...choice, [dep, row]])),
      ...(dep.optional ? [choice] : []),
    ]);
  }
  return choices.filter((it) => it.size > 0 && deps.every((dep) => it.has(dep) || fitting(it, dep).length === 0));
}

export class ReferenceModel {
  constructor(
    readonly algorithm: keyof typeof HASHES,
    readonly length: number,
    /** The store, then its fallback. */
    readonly stores: readonly Tables[] = [new Map(), new Map()],
  ) {}

  copy() {
    return new ReferenceModel(this.algorithm, this.length, structuredClone(this.stores));
  }

  hash(pieces: readonly string[]) {
    return HASHES[this.algorithm](pieces.join("|")).slice(0, this.length);
  }

  sampleVersion(byField: Versions) {
    return this.hash(sortedBy(Object.entries(byField), ([key]) => key).map(([, version]) => version));
  }

  #fieldVersion(feature: Feature, key: string): string {
    const { codeVersion, parents } = feature.fields.find((field) => field.key === key);
    const upstream = sortedBy(parents, qualified).map((it) => this.#fieldVersion(it.feature, it.field));
    return HASHES.sha256(`${feature.key}.${key}${codeVersion}${upstream.join("")}`).slice(0, this.length);
  }

  version(feature: Feature) {
    const fields = sortedBy(feature.fields, ({ key }) => key).map(({ key }) => key + this.#fieldVersion(feature, key));
    return HASHES.sha256(fields.join("")).slice(0, this.length);
  }

  /** The table that a feature is read from. */
  source(feature: Feature): Table | undefined {
    const tables = this.stores.flatMap((tables) => tables.get(feature.key) ?? []);
    return tables.find(({ rows }) => atVersion(rows, this.version(feature)).length > 0) ?? tables[0];
  }

  read(feature: Feature, table = this.source(feature)) {
    return live(table?.rows, this.version(feature), feature.ids);
  }

  #inputs(dep: Dep, filters: readonly Condition[] | undefined): Sample[] {
    const nameOf = (name: string) => dep.rename[name] ?? name;
    const renamed = passing(this.read(dep.feature), filters).map((row) => ({
      ...row,
      values: Object.fromEntries(Object.entries(row.values).map(([name, value]) => [nameOf(name), value])),
    }));
    const rows = passing(renamed, dep.filters);
    const byIds = (left: Sample, right: Sample) =>
      dep.feature.ids.map((id) => ascending(left.values[nameOf(id)], right.values[nameOf(id)])).find(Boolean) ?? 0;
    const groupVersions = (row: Sample) => {
      const members = rows.filter((other) => keyOf(other, dep.on) === keyOf(row, dep.on)).sort(byIds);
      return Object.fromEntries(
        Object.keys(row.data).map((key) => [key, this.hash(members.map((it) => it.data[key]))]),
      );
    };
    const isShown = ([name]: [string, Value]) => !dep.select || dep.select.includes(name) || dep.on.includes(name);
    return rows.map((row) => ({
      ...row,
      values: Object.fromEntries(Object.entries(row.values).filter(isShown)),
      data: dep.lineage === "aggregation" ? groupVersions(row) : row.data,
    }));
  }

  expected({ feature, filters }: Question): Sample[] {
    const inputs = new Map(feature.deps.map((dep) => [dep, this.#inputs(dep, filters.get(dep.feature))]));
    return combinations(inputs).map((choice) => {
      const rowOf = (upstream: Feature) => choice.get(feature.deps.find((dep) => dep.feature === upstream));
      const versionOf = ({ key, codeVersion, parents }: Field) =>
        this.hash([
          key,
          codeVersion,
          ...sortedBy(parents, qualified).flatMap((it) => [
            qualified(it),
            rowOf(it.feature)?.data[structKey(it.field)] ?? "",
          ]),
        ]);
      const provenance = Object.fromEntries(feature.fields.map((field) => [structKey(field.key), versionOf(field)]));
      const values = Object.assign({}, ...[...choice.values()].map((row) => row.values));
      return { values, provenance, data: provenance };
    });
  }

  resolve(question: Question, expected = this.expected(question)) {
    const { feature, filters, predicates } = question;
    const { compared, ids } = feature;
    const table = this.stores[0].get(feature.key);
    const current = passing(live(table?.rows, this.version(feature), ids), filters.get(feature));
    const done = live(table?.done, this.version(feature), compared);
    const stateOf = (sample: Sample) => {
      const rows = current.filter((row) => agree(row, sample, compared));
      const stored = rows.length > 0 ? rows : done.filter((marker) => agree(marker, sample, compared));
      if (stored.length === 0) return "new";
      const differs = stored.some(
        (row) => this.sampleVersion(row.provenance) !== this.sampleVersion(sample.provenance),
      );
      return differs || rows.some((row) => predicates.some((it) => holds(row, it))) ? "stale" : "fresh";
    };
    return {
      new: expected.filter((sample) => stateOf(sample) === "new"),
      stale: expected.filter((sample) => stateOf(sample) === "stale"),
      orphaned: current.filter((row) => !expected.some((sample) => agree(row, sample, compared))),
    };
  }

  write(store: number, feature: Feature, samples: readonly Sample[], parents: readonly Sample[] = []) {
    const { ids, compared, key } = feature;
    const version = this.version(feature);
    const table = this.stores[store].get(key) ?? { rows: [], done: [] };
    this.stores[store].set(key, table);
    const among = (rows: readonly Sample[], names: readonly string[]) => (row: Sample) =>
      rows.some((other) => agree(row, other, names));
    const [isListed, isWritten, hasChildren] = [
      among(parents, compared),
      among(samples, ids),
      among(samples, compared),
    ];
    const retired = live(table.rows, version, ids).filter((row) => isListed(row) && !isWritten(row));
    const outgrown = live(table.done, version, compared).filter((marker) => isListed(marker) && hasChildren(marker));
    const stored = (deleted: boolean) => (row: Sample) => ({ ...row, version, deleted });
    table.rows.push(...samples.map(stored(false)), ...retired.map(stored(true)));
    table.done.push(...parents.filter((it) => !hasChildren(it)).map(stored(false)), ...outgrown.map(stored(true)));
  }

  /** Returns the number of samples marked, or of rows removed. */
  delete(feature: Feature, filters: readonly Condition[], soft: boolean) {
    const version = this.version(feature);
    const table = this.stores[0].get(feature.key) ?? { rows: [], done: [] };
    const from = (part: keyof Table, ids: readonly string[]) => {
      const rows = table[part];
      const doomed = passing(soft ? live(rows, version, ids) : atVersion(rows, version), filters);
      const tombstones = doomed.map((row) => ({ ...row, deleted: true }));
      table[part] = soft ? [...rows, ...tombstones] : rows.filter((row) => !doomed.includes(row));
      return doomed.length;
    };
    if (filters.every(({ column }) => feature.compared.includes(column))) from("done", feature.compared);
    return from("rows", feature.ids);
  }

  /** Returns the number of rows removed. */
  vacuum(feature: Feature, oldVersions: boolean) {
    const table = this.stores[0].get(feature.key) ?? { rows: [], done: [] };
    const kept = (rows: readonly StoredRow[], ids: readonly string[]) =>
      rows
        .filter((row) => !oldVersions || row.version === this.version(feature))
        .filter((row) => latest(atVersion(rows, row.version), ids).includes(row));
    const before = table.rows.length;
    table.rows = kept(table.rows, feature.ids);
    table.done = kept(table.done, feature.compared);
    return before - table.rows.length;
  }
}
