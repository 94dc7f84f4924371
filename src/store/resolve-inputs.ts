/** The tables that a resolve reads, and its plans over them, for all keys or for some. */

import { findColumn } from "../model/data-type.js";
import { MetaxyError, present } from "../model/errors.js";
import { show, showAll } from "../model/text.js";
import type { Stored } from "../plan/compare.js";
import { depRows } from "../plan/dep-rows.js";
import { type Expected, expectedRows } from "../plan/expected.js";
import { and, compare, type Expr, FALSE, isNull, or } from "../plan/expr.js";
import { originalName, tracksMembers } from "../plan/grain.js";
import { comparableRecords, markAmbiguous } from "../plan/membership.js";
import { column, empty, hasColumn, orNulls, type Plan, rename, select, without } from "../plan/plan.js";
import type { Among } from "./backend.js";
import { evictedRows } from "./evictions.js";
import { FeatureTable, freeColumns } from "./feature-table.js";
import { groupsFromStates } from "./group-states.js";
import type { Operation, Source } from "./operation.js";
import type { Question } from "./resolve-options.js";
import { type SideShapes, sideShapes } from "./side-tables.js";

/** A table that a resolve reads. */
export interface Input extends Source {
  /** The feature whose filters apply, if any do. */
  readonly feature: string | undefined;
  /** The table's name for a column that is joined on. */
  nameOf(joined: string): string;
}

/** The join keys to look at, with bounds on those of their columns that have no nulls. */
export interface Scope extends Among {
  readonly ranges?: readonly { readonly name: string; readonly low: Expr; readonly high: Expr }[];
}

export class ResolveInputs {
  readonly target: Input;
  readonly #sides: SideShapes;
  readonly #done: Input | undefined;
  readonly #memberships: Input | undefined;

  private constructor(
    private readonly operation: Operation,
    private readonly question: Question,
    readonly upstreams: readonly Input[],
  ) {
    const { graph, definition, grain } = question;
    const { store, snapshot } = operation;
    const version = graph.featureVersion(definition);
    const nameOf = (name: string): string => name;
    this.target = { store, table: operation.table(definition, version), feature: definition.key, nameOf };
    // A purge leaves markers for the groups that lost a member.
    const marked = grain.expands || definition.spec.deps.some(({ lineage }) => lineage.kind === "aggregation");
    this.#sides = sideShapes(graph, definition.spec);
    const side = (name: keyof SideShapes): Input => {
      const table = new FeatureTable(snapshot, this.#sides[name], version);
      return { store, table, feature: undefined, nameOf };
    };
    this.#done = marked ? side("done") : undefined;
    this.#memberships = tracksMembers(grain) ? side("members") : undefined;
  }

  static async locate(operation: Operation, question: Question): Promise<ResolveInputs> {
    const { graph, definition, samples } = question;
    const upstreams: Input[] = [];
    for (const dep of samples === undefined ? definition.spec.deps : []) {
      const source = await operation.locate(graph.get(dep.feature), graph.featureVersion(dep.feature));
      if (!source.table.info && !dep.optional)
        throw operation.notFound(dep.feature, `, which ${show(definition.key)} depends on,`);
      upstreams.push({ ...source, feature: dep.feature, nameOf: (name) => originalName(dep, name) });
    }
    return new ResolveInputs(operation, question, upstreams);
  }

  get all(): Input[] {
    return [...this.upstreams, this.target, this.#done, this.#memberships].filter((it) => it !== undefined);
  }

  /** While a table has no rows, its columns may be unknown, so its filters wait. */
  #rowsOf({ table, feature, nameOf }: Input, scope: Scope | undefined, history = false): Plan {
    if (!table.hasRows) return empty(table.columns);
    const filters = feature === undefined ? undefined : this.question.filters.get(feature);
    const among = scope && { keys: rename(select(scope.keys, scope.names), nameOf), names: scope.names.map(nameOf) };
    const bounds = (scope?.ranges ?? []).flatMap(({ name, low, high }) => {
      const key = column(table, nameOf(name));
      return [compare(">=", key, low), compare("<=", key, high)];
    });
    return table.rows({ condition: and([table.bind(filters ?? []), ...bounds]), among, history });
  }

  async expected(scope?: Scope): Promise<Expected> {
    const { recipe, grain } = this.question;
    const deps = [];
    for (const [index, dep] of grain.deps.entries()) {
      const input = present(this.upstreams[index]);
      const seen = depRows(recipe, dep, { rows: this.#rowsOf(input, scope), hasRows: input.table.hasRows });
      const groups = scope ? undefined : await groupsFromStates(this.operation, this.question, dep, input.table);
      deps.push({ ...seen, groups, rows: await this.operation.localize(seen.rows, input.table.snapshot) });
    }
    return expectedRows(recipe, deps, grain.compared);
  }

  /** The feature's own live rows. */
  current(scope?: Scope): Plan {
    const { definition, grain, skipComparison } = this.question;
    const { table } = this.target;
    if (skipComparison || !table.hasRows) return empty(table.columns);
    const missing = grain.compared.filter((name) => !hasColumn(table, name));
    if (missing.length === 0) return this.#rowsOf(this.target, scope);
    throw new MetaxyError(
      "UNKNOWN_COLUMN",
      `The stored rows of ${show(definition.key)} lack ${showAll(missing)}, on which they are matched with their inputs. ` +
        "Write them again with the columns that resolveUpdate returned (skipComparison gives all), or correct the lineage.",
    );
  }

  /** For a run: the compared columns of the live rows that were evicted. The operation holds them. */
  async evicted(): Promise<Plan | undefined> {
    const { operation } = this;
    const { isForRun, grain, cache } = this.question;
    if (!isForRun) return undefined;
    const evictions = new FeatureTable(operation.snapshot, this.#sides.evicted, undefined);
    const rows = orNulls(await evictedRows(operation, this.target.table, evictions, cache), grain.compared);
    return (await operation.materialize(select(rows, grain.compared))).plan;
  }

  #recordedMemberships(input: Input, scope: Scope | undefined): Plan {
    const { grain } = this.question;
    const records = (history: boolean): Plan => comparableRecords(this.#rowsOf(input, scope, history), grain);
    return markAmbiguous(records(false), records(true), grain.compared);
  }

  stored(scope?: Scope, evicted?: Plan): Stored {
    const { definition, grain, predicates, skipComparison, isForRun } = this.question;
    const { table } = this.target;
    const ownIds = definition.spec.idColumns.filter((name) => !grain.compared.includes(name));
    const lacksId = isForRun ? ownIds.map((name) => isNull(column(table, name))) : [];
    // The types that earlier versions gave undeclared keys do not bind a version without rows.
    const free = table.hasRows ? [] : freeColumns(table.info, table.version);
    const untyped = grain.compared.filter(
      (name) => free.includes(name) && !findColumn(definition.declaredColumns, name),
    );
    return {
      rows: orNulls(without(this.current(scope), untyped), grain.compared),
      flagged: table.hasRows ? or([...predicates.map((predicate) => table.bind([predicate])), ...lacksId]) : FALSE,
      unique: ownIds.length === 0,
      done: this.#done && !skipComparison ? this.#rowsOf(this.#done, scope) : undefined,
      evicted,
      memberships: this.#memberships && this.#recordedMemberships(this.#memberships, scope),
    };
  }
}
