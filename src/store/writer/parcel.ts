/** The rows of one flush. They are committed together under one idempotency key, so a retry cannot double them. */

import { randomUUID } from "node:crypto";
import { embeddedExecutor, rowsOf } from "../../engine/executor.js";
import type { Relation } from "../../engine/relation.js";
import { loadRows } from "../../frame/load-rows.js";
import { withStoredValues } from "../../frame/stored-values.js";
import { type Column, findColumn } from "../../model/data-type.js";
import type { FeatureDefinition } from "../../model/definition.js";
import type { UntypedRow } from "../../model/feature-types.js";
import type { FeatureGraph } from "../../model/graph.js";
import { isUserColumn } from "../../model/system-columns.js";
import { withVersions } from "../../plan/given-rows.js";
import { conform, type Plan, union } from "../../plan/plan.js";
import type { StoreContext } from "../context.js";
import { Operation } from "../operation.js";
import { behind } from "../tombstones.js";
import { type Batch, commitBatches, writeRules } from "../write.js";
import type { Intake, Piece } from "./intake.js";

export interface Destination {
  readonly store: StoreContext;
  readonly graph: FeatureGraph;
  readonly intake: Intake;
  readonly materializationId: string | undefined;
}

/** Each put was checked as the table takes it: without the columns that it ignores, and in its types. */
function asAccepted(rows: Plan, accepted: readonly Column[]): Plan {
  return conform(
    rows,
    rows.columns.flatMap((it) => (isUserColumn(it.name) ? (findColumn(accepted, it.name) ?? []) : it)),
  );
}

export class Parcel {
  readonly #key = randomUUID();
  readonly #segments = new Map<FeatureDefinition, (unknown[] | Relation)[]>();
  readonly counts = new Map<string, number>();
  rows = 0;
  relations = 0;

  get isEmpty(): boolean {
    return this.#segments.size === 0;
  }

  add({ definition, rows }: Piece): void {
    const segments = this.#segments.get(definition) ?? [];
    if (segments.length === 0) this.#segments.set(definition, segments);
    const last = segments.at(-1);
    const count = Array.isArray(rows) ? rows.length : rows.rows;
    if (Array.isArray(rows) && Array.isArray(last)) for (const row of rows) last.push(row);
    else segments.push(rows);
    this.counts.set(definition.key, (this.counts.get(definition.key) ?? 0) + count);
    this.rows += count;
    if (!Array.isArray(rows)) this.relations++;
  }

  async #batchOf(
    operation: Operation,
    { graph, intake, store }: Destination,
    definition: FeatureDefinition,
  ): Promise<Batch> {
    const rules = writeRules(graph, definition, operation.snapshot);
    const known = [...intake.columnsOf(definition), ...(rules.known ?? [])];
    const plans: Plan[] = [];
    let count = 0;
    for (const segment of this.#segments.get(definition) ?? []) {
      const relation = Array.isArray(segment)
        ? operation.hold(await loadRows(segment, { ...rules, known }, {}))
        : segment;
      plans.push(
        withVersions(
          behind(asAccepted(relation.positioned, intake.columnsOf(definition)), count),
          definition.spec,
          store.backend.hash,
          true,
        ),
      );
      count += relation.rows;
    }
    return { definition, rows: union(plans), count };
  }

  async commit(destination: Destination): Promise<void> {
    const { store, graph, materializationId } = destination;
    await store.syncFor([...this.counts.keys()], {});
    await Operation.retry(
      store,
      { operation: "write", subject: [...this.counts.keys()].join(", "), tables: [] },
      async (operation) => {
        const batches: Batch[] = [];
        for (const definition of this.#segments.keys())
          batches.push(await this.#batchOf(operation, destination, definition));
        return commitBatches(operation, graph, batches, { idempotencyKey: this.#key, materializationId });
      },
    );
  }

  /** Adds the rows to `found`, in the order in which they were put. */
  async collect(found: Map<string, UntypedRow[]>): Promise<void> {
    for (const [definition, segments] of this.#segments) {
      const { key } = definition;
      const all = found.get(key) ?? [];
      found.set(key, all);
      for (const segment of segments) {
        const rows = Array.isArray(segment)
          ? (segment as UntypedRow[])
          : withStoredValues(await rowsOf(embeddedExecutor(), segment.plan), definition);
        for (const row of rows) all.push(row);
      }
    }
  }

  release(): void {
    for (const segment of [...this.#segments.values()].flat()) if (!Array.isArray(segment)) segment.release();
    this.#segments.clear();
  }
}
