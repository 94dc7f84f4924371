/** Checks each put against the store and against earlier puts, so that what is buffered can always be written together. */
import type { Relation } from "../../engine/relation.js";
import { Frame } from "../../frame/frame.js";
import { loadRows } from "../../frame/load-rows.js";
import { snapshotOfRow, TargetFeature } from "../../frame/stored-values.js";
import type { Column } from "../../model/data-type.js";
import type { FeatureDefinition } from "../../model/definition.js";
import type { FeatureGraph } from "../../model/graph.js";
import type { FeatureRef } from "../../model/keys.js";
import { entriesByFeature } from "../../model/keys.js";
import { evolve } from "../../plan/schema-change.js";
import type { StoreContext } from "../context.js";
import { Operation } from "../operation.js";
import { checkBatch, tablesForRules, writeRules } from "../write.js";
import { quickCheck } from "./quick-check.js";

/** One feature's share of a put. */
export interface Piece<Rows = unknown[] | Relation> {
  readonly definition: FeatureDefinition;
  readonly rows: Rows;
}

interface Accepted {
  readonly columns: readonly Column[];
  readonly looksFamiliar: (row: unknown) => boolean;
}

/** Columnar inputs are left as they are: they do not change, and are read when they are checked. */
function copyOf(rows: unknown): unknown {
  if (Array.isArray(rows)) return [...rows].map(snapshotOfRow);
  const isPlain = rows instanceof Object && Symbol.iterator in rows && !("getChildAt" in rows || "lazy" in rows);
  return isPlain ? Array.from(rows as Iterable<unknown>, snapshotOfRow) : rows;
}

export const isStream = ({ rows }: Piece<unknown>): boolean =>
  rows instanceof Object && Symbol.asyncIterator in rows && !(rows instanceof Frame);

/** The pieces, with their async iterables read to the end. */
export async function readStreams(pieces: readonly Piece<unknown>[]): Promise<Piece<unknown>[]> {
  const read: Piece<unknown>[] = [];
  for (const piece of pieces) {
    const rows: unknown[] = [];
    if (isStream(piece)) for await (const row of piece.rows as AsyncIterable<unknown>) rows.push(snapshotOfRow(row));
    read.push(isStream(piece) ? { ...piece, rows } : piece);
  }
  return read;
}

export class Intake {
  readonly #accepted = new Map<FeatureDefinition, Accepted>();
  readonly #definitions = new Map<FeatureRef, FeatureDefinition>();

  constructor(
    private readonly store: StoreContext,
    private readonly graph: FeatureGraph,
  ) {}

  #definitionOf(feature: FeatureRef): FeatureDefinition {
    const definition = this.#definitions.get(feature) ?? this.graph.get(feature);
    if (!Array.isArray(feature)) this.#definitions.set(feature, definition);
    return definition;
  }

  /** The put's rows, out of the caller's reach. */
  copy(given: unknown): Piece<unknown>[] {
    return entriesByFeature(given, "rows of put").map(([feature, rows]) => ({
      definition: this.#definitionOf(feature),
      rows: copyOf(rows),
    }));
  }

  areFamiliar(pieces: readonly Piece<unknown>[]): pieces is Piece<unknown[]>[] {
    return pieces.every(({ definition, rows }) => {
      const accepted = this.#accepted.get(definition);
      return accepted !== undefined && Array.isArray(rows) && rows.every(accepted.looksFamiliar);
    });
  }

  /** The types to read a feature's familiar rows with. */
  columnsOf(definition: FeatureDefinition): readonly Column[] {
    return this.#accepted.get(definition)?.columns ?? [];
  }

  /** Takes all of the pieces or none. The caller releases the relations. */
  check(pieces: readonly Piece<unknown>[]): Promise<Piece<Relation>[]> {
    const subject = pieces.map(({ definition }) => definition.key).join(", ");
    const tables = tablesForRules(pieces.map(({ definition }) => definition));
    return Operation.run(this.store, { operation: "put", subject, tables }, async (operation) => {
      const loaded: Piece<Relation>[] = [];
      const grown = new Map<FeatureDefinition, readonly Column[]>();
      for (const { definition, rows } of pieces) {
        const earlier = grown.get(definition) ?? this.columnsOf(definition);
        const rules = writeRules(this.graph, definition, operation.snapshot);
        const relation = operation.hold(
          await loadRows(rows, { ...rules, known: [...earlier, ...(rules.known ?? [])] }, {}),
        );
        const columns = await checkBatch(
          operation,
          { definition, rows: relation.positioned, count: relation.rows },
          earlier,
          this.graph,
        );
        grown.set(definition, evolve(earlier, columns, rules.action));
        loaded.push({ definition, rows: relation });
      }
      for (const [definition, columns] of grown) {
        const looksFamiliar = quickCheck(definition, columns, new TargetFeature(definition.spec, this.graph));
        this.#accepted.set(definition, { columns, looksFamiliar });
      }
      for (const { rows } of loaded) rows.retain();
      return loaded;
    });
  }
}
