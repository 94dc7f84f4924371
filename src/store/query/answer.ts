/** Answers a checked query: from a cached result, else from its parts' states, else from the rows. */
import type { Executor } from "../../engine/executor.js";
import type { Column } from "../../model/data-type.js";
import { present } from "../../model/errors.js";
import type { Expr } from "../../plan/expr.js";
import type { Plan } from "../../plan/plan.js";
import { type CacheUse, describeCacheUse, type PartInfo, type Snapshot } from "../backend.js";
import { type CacheKind, fingerprint } from "../derived-cache.js";
import type { FeatureTable } from "../feature-table.js";
import type { Operation } from "../operation.js";
import type { CheckedQuery } from "./checked-query.js";
import type { QuerySettings } from "./options.js";
import { MOST_PARTS, PartStates } from "./part-states.js";
import { ResultSlot } from "./result-cache.js";
import { castTo } from "./result-types.js";
import { stateShapeOf } from "./state-shape.js";
import { type QueryPlan, queryPlan, type Tables } from "./statement.js";
import { loadSystemTable, type SystemTable } from "./system-table.js";

export type QueryTable =
  | { readonly kind: "feature"; readonly table: FeatureTable; readonly condition: Expr }
  | { readonly kind: "view"; readonly query: BoundQuery }
  | { readonly kind: "system"; readonly table: SystemTable };

/** A valid query whose tables have been found. */
export interface BoundQuery {
  readonly checked: CheckedQuery;
  /** In the order of `checked.tables`. */
  readonly tables: readonly QueryTable[];
  readonly columns: readonly Column[];
  /** For people. */
  readonly label: string;
}

export interface Answer {
  readonly plan: Plan;
  readonly executor: Executor;
  readonly rows?: number;
}

function featuresOf({ tables }: BoundQuery): FeatureTable[] {
  return tables.flatMap((it) => (it.kind === "view" ? featuresOf(it.query) : it.kind === "feature" ? [it.table] : []));
}

function volatilityOf({ checked, tables }: BoundQuery): string | undefined {
  const below = tables.map((it) =>
    it.kind === "view" ? volatilityOf(it.query) : it.kind === "system" ? "it reads a system table" : undefined,
  );
  return checked.volatile ?? below.find(Boolean);
}

/** Everything but the rows that the result depends on. */
function shapeOf({ checked, tables, columns }: BoundQuery): unknown {
  const sources = tables.map((it) => {
    if (it.kind !== "feature") return it.kind === "view" && shapeOf(it.query);
    return [it.table.info?.identity, it.table.version, it.table.shape.keys, it.table.columns, it.condition];
  });
  return [checked.identity, sources, columns];
}

const partsOf = (table: FeatureTable): readonly PartInfo[] | undefined =>
  table.snapshot.parts?.(table.shape.name, present(table.version), table.shape.keys);

/** The query as it was written, over these rows of its tables. */
export function planOver({ checked: { text, tree, values }, columns }: BoundQuery, tables: Tables): QueryPlan {
  return { ...queryPlan(castTo(text, columns), values, tables, columns), syntax: { tree, values } };
}

export class Answerer {
  /** What each cache did, for `explain`. */
  readonly notes: string[] = [];

  constructor(
    private readonly operation: Operation,
    private readonly settings: QuerySettings,
  ) {}

  async answer(query: BoundQuery): Promise<Answer> {
    const { read, write } = this.settings.cache;
    const snapshot = this.#runnerOf(query);
    const slot = this.#slotOf(query);
    if (typeof slot === "string") {
      this.#note("query", { unused: slot });
      return { plan: await this.#plan(query), executor: snapshot };
    }
    const found = read ? await slot.find() : undefined;
    this.#note("query", found ? { hits: 1 } : read ? { misses: 1 } : { unused: "cache.read is false" });
    if (found) return { plan: found.plan, executor: snapshot, rows: found.rows };
    const plan = await this.#plan(query);
    return { plan, executor: write ? slot.filling(snapshot, plan) : snapshot };
  }

  /** The snapshots whose tables the query reads. */
  snapshotsOf(query: BoundQuery): Snapshot[] {
    return [...new Set(featuresOf(query).map(({ snapshot }) => snapshot))];
  }

  #runnerOf(query: BoundQuery): Snapshot {
    const [first, ...others] = this.snapshotsOf(query);
    return first && others.length === 0 ? first : this.operation.snapshot;
  }

  #note(kind: CacheKind, use: CacheUse): void {
    this.operation.snapshot.noteCache(kind, use);
    this.notes.push(describeCacheUse(kind, use));
  }

  #obstacleTo(kind: "aggregation" | "query", query: BoundQuery): string | undefined {
    const { cache, asOf } = this.settings;
    if (!cache.read && !cache.write) return "cache is false";
    if (!cache[kind]) return `cache.${kind} is false`;
    if (asOf !== undefined) return "asOf is set";
    if (this.snapshotsOf(query).some((it) => !it.cache || !it.parts)) return "this kind of store has no cache";
    return volatilityOf(query);
  }

  #slotOf(query: BoundQuery): ResultSlot | string {
    const { operation } = this;
    const { queryCache } = operation.store.settings;
    const { cache } = operation.snapshot;
    const obstacle = this.#obstacleTo("query", query);
    if (obstacle) return obstacle;
    if (!queryCache) return "the store's queryCache is false";
    if (!cache) return "this kind of store has no cache";
    const tables = featuresOf(query);
    if (tables.length === 0) return "it reads no feature";
    const parts = tables.map((table) => partsOf(table)?.map(({ identity }) => identity));
    if (parts.includes(undefined)) return OTHER_IDS;
    const names = [...new Set(tables.map(({ shape }) => shape.name))];
    const note = { query: query.label, tables: names, parts: fingerprint(parts) };
    return new ResultSlot(operation, cache, queryCache, fingerprint(shapeOf(query)), note);
  }

  async #plan(query: BoundQuery): Promise<QueryPlan> {
    const { checked } = query;
    const fromStates = await this.#fromStates(query);
    if (typeof fromStates !== "string") return fromStates;
    // A view says for itself what the cache did.
    if (query.tables.every(({ kind }) => kind !== "view")) this.#note("aggregation", { unused: fromStates });
    const runner = this.#runnerOf(query);
    const tables: [string, Plan][] = [];
    for (const [position, table] of query.tables.entries()) {
      tables.push([present(checked.tables[position]).alias, await this.#rowsOf(table, runner)]);
    }
    return planOver(query, tables);
  }

  async #rowsOf(source: QueryTable, runner: Snapshot): Promise<Plan> {
    const { operation } = this;
    if (source.kind === "system") return operation.hold(await loadSystemTable(source.table)).plan;
    const [plan, from] =
      source.kind === "view"
        ? [await this.#plan(source.query), this.#runnerOf(source.query)]
        : [source.table.rows({ condition: source.condition }), source.table.snapshot];
    return from === runner ? plan : operation.localize(plan, from);
  }

  /** The plan, or why there is none. */
  async #fromStates(query: BoundQuery): Promise<QueryPlan | string> {
    const obstacle = this.#obstacleTo("aggregation", query);
    if (obstacle) return obstacle;
    const [source, ...others] = query.tables;
    if (source?.kind !== "feature" || others.length > 0) return "the query does not read exactly one feature";
    const { table, condition } = source;
    const shape = await stateShapeOf(query.checked, table.columns);
    if (typeof shape === "string") return shape;
    const parts = partsOf(table);
    if (!parts) return OTHER_IDS;
    if (parts.length > MOST_PARTS) return `the table has more than ${MOST_PARTS} parts`;
    const states = new PartStates(
      this.operation,
      { table, condition, shape, label: query.label },
      present(table.snapshot.cache),
      this.settings.cache,
    );
    const plans: Plan[] = [];
    for (const part of parts) plans.push(await states.of(part));
    this.#note("aggregation", { hits: states.hits, misses: states.misses, corrections: states.corrections });
    return shape.result(plans, query.columns);
  }
}

const OTHER_IDS = "some rows were written with other ID columns";
