/**
 * Lets a resolve examine only what can have changed.
 *
 * Whether a key is outstanding depends only on the rows that have that key. So it is enough to remember the commit of
 * the last resolve and the keys that were outstanding then, and to look at those and at the keys written since.
 */
import { z } from "zod";
import { countOf, totalsOf } from "../engine/executor.js";
import type { Relation } from "../engine/relation.js";
import { ONCE } from "../model/arguments.js";
import { literalOf } from "../plan/bind.js";
import { outstandingKeys } from "../plan/compare.js";
import { countWhere, greatest, isNull, least } from "../plan/expr.js";
import { column, distinct, isEmpty, type Plan, project, select, union } from "../plan/plan.js";
import { alteredRows } from "./altered-rows.js";
import { type DerivedCache, fingerprint } from "./derived-cache.js";
import type { Operation } from "./operation.js";
import type { Input, ResolveInputs, Scope } from "./resolve-inputs.js";
import type { Question } from "./resolve-options.js";

/** Beyond a quarter of the rows, one pass over all is cheaper than looking keys up. */
const WORTHWHILE_SHARE = 0.25;
const ALWAYS_WORTHWHILE = 1000;

/** For each input, the commit that it was read at. A restored backup reuses numbers, but not ids. */
const noteForm = z.array(z.object({ table: z.string(), commit: z.int(), id: z.string() }));

function obstacleTo({ cache, samples, skipComparison, request, grain }: Question): string | undefined {
  if (!cache) return "cache is false";
  if (samples !== undefined) return "samples are given";
  if (skipComparison) return "skipComparison is set";
  if (request.asOf !== undefined) return "asOf is set";
  const spread = grain.deps.some(
    ({ dep, inputIds }) => dep.lineage.kind === "aggregation" && grain.shared.some((it) => !inputIds.includes(it)),
  );
  return spread ? "a group can span several join keys" : undefined;
}

/** Filters, `select` and lineage change no feature version, so all of them are in the key. */
function keyOf({ recipe, grain, filters, predicates }: Question, inputs: ResolveInputs): string {
  const { table } = inputs.target;
  const conditions = inputs.all.map(
    ({ table, feature = "" }) => table.hasRows && table.bind(filters.get(feature) ?? []),
  );
  const flags = predicates.map((predicate) => table.hasRows && table.bind([predicate]));
  return fingerprint([recipe, grain, conditions, flags]);
}

/** Changes whenever the table is another one, or is read differently. */
function describe({ store, table }: Input): string {
  return fingerprint([
    store.backend.id,
    table.info?.identity,
    table.version,
    table.shape.keys,
    table.columns,
    table.hasRows,
  ]);
}

function worthwhileIn(inputs: readonly Input[]): number {
  const sizes = inputs.map(({ table }) => table.mostRows);
  return Math.max(ALWAYS_WORTHWHILE, WORTHWHILE_SHARE * Math.max(...sizes));
}

export class ResolveMemory {
  readonly #key: string;
  readonly #mostRows: number;
  readonly #mostKeys: number;
  #upToDate = false;

  private constructor(
    private readonly operation: Operation,
    private readonly question: Question,
    private readonly inputs: ResolveInputs,
    private readonly cache: DerivedCache,
  ) {
    this.#key = keyOf(question, inputs);
    this.#mostRows = worthwhileIn(inputs.all);
    // A group stands for many upstream rows, so only the target tells how many there are.
    const grouped = question.grain.deps.every(({ dep }) => dep.lineage.kind === "aggregation");
    this.#mostKeys = grouped ? worthwhileIn([inputs.target]) : this.#mostRows;
  }

  static of(operation: Operation, question: Question, inputs: ResolveInputs): ResolveMemory | undefined {
    const { snapshot } = operation;
    const obstacle = obstacleTo(question);
    if (obstacle) snapshot.noteCache("resolve", { unused: obstacle });
    return obstacle || !snapshot.cache ? undefined : new ResolveMemory(operation, question, inputs, snapshot.cache);
  }

  /** The keys to examine, with those of the `also` rows, or undefined for all of them. */
  async recall(also?: Plan): Promise<Scope | undefined> {
    const scope = await this.#scope(also && !isEmpty(also) ? [select(also, this.question.grain.shared)] : []);
    this.operation.snapshot.noteCache("resolve", scope ? { hits: 1 } : { misses: 1 });
    return scope;
  }

  async #scope(also: readonly Plan[]): Promise<Scope | undefined> {
    const last = await this.cache.get("resolve", this.#key);
    if (!last) return undefined;
    const outstanding = this.operation.hold(last.rows);
    const appended = await this.#appendedSince(noteForm.safeParse(last.note, ONCE).data ?? []);
    if (!appended) return undefined;
    this.#upToDate = appended.size + also.length === 0;
    if (this.#upToDate) return this.#bounded(outstanding);
    let room = this.#mostRows - outstanding.rows;
    const keys = [outstanding.plan, ...also];
    for (const [input, since] of appended) {
      const written = await this.#written(input, since, room);
      if (!written) return undefined;
      room -= written.count;
      keys.push(written.keys);
    }
    const examined = await this.operation.materialize(distinct(union(keys)));
    return examined.rows > this.#mostKeys ? undefined : this.#bounded(examined);
  }

  /** The inputs that have new rows, unless something else has happened to one. */
  async #appendedSince(marks: z.infer<typeof noteForm>): Promise<Map<Input, number> | undefined> {
    const appended = new Map<Input, number>();
    for (const [index, input] of this.inputs.all.entries()) {
      const mark = marks[index];
      if (mark?.table !== describe(input) || (await input.table.snapshot.idOf(mark.commit)) !== mark.id)
        return undefined;
      const change = input.table.changeSince(mark.commit);
      if (change === "rewritten") return undefined;
      if (change === "appended") appended.set(input, mark.commit);
    }
    return appended;
  }

  /** The join keys of the rows written since a commit and of those they replaced, unless more than `room` rows count. */
  async #written(input: Input, since: number, room: number): Promise<{ keys: Plan; count: number } | undefined> {
    const { operation, question } = this;
    const { table, nameOf } = input;
    const { shared } = question.grain;
    const { keys: ids } = table.shape;
    const joinKeys = (rows: Plan): Plan =>
      project(
        rows,
        shared.map((name) => [name, column(rows, nameOf(name))]),
      );
    const canMove = shared.some((name) => !ids.includes(nameOf(name)));
    const written = table.rows({ since, history: true, includeDeleted: true });
    const count = await countOf(table.snapshot, written);
    if (count <= room) {
      const replaced = canMove ? [table.rows({ until: since, among: { keys: written, names: ids } })] : [];
      return { keys: await operation.localize(union([written, ...replaced].map(joinKeys)), table.snapshot), count };
    }
    // Where rows form groups, even a small share of altered ones touches most groups.
    const altered = canMove ? undefined : alteredRows(question, input, since);
    const found = altered && (await operation.materialize(joinKeys(altered), table.snapshot));
    return found && found.rows <= room ? { keys: found.plan, count: found.rows } : undefined;
  }

  /** With the keys' ranges, whole parts can be left unread. */
  async #bounded({ plan: keys }: Relation): Promise<Scope> {
    const names = this.question.grain.shared;
    const ranged = keys.columns.filter(({ type }) => ["text", "integer", "bigint"].includes(type.kind));
    if (isEmpty(keys) || ranged.length === 0) return { keys, names, ranges: [] };
    const measures = ranged
      .map(({ name }) => column(keys, name))
      .flatMap((key) => [countWhere(isNull(key)), least(key), greatest(key)]);
    const totals = await totalsOf(this.operation.snapshot, keys, measures);
    const ranges = ranged.flatMap(({ name }, index) => {
      const [nulls, ...ends] = totals.slice(3 * index, 3 * index + 3);
      const [low, high] = ends.map(literalOf);
      return nulls === 0 && low && high ? [{ name, low, high }] : [];
    });
    return { keys, names, ranges };
  }

  async remember(diff: Relation): Promise<void> {
    // An earlier memory stays true, and is the better start while most rows are outstanding.
    if (this.#upToDate || diff.rows > this.#mostKeys) return;
    const note: z.infer<typeof noteForm> = [];
    for (const input of this.inputs.all) {
      const { snapshot } = input.table;
      const id = await snapshot.idOf(snapshot.commit);
      if (id === undefined) return;
      note.push({ table: describe(input), commit: snapshot.commit, id });
    }
    const rows = await this.operation.materialize(outstandingKeys(diff.plan, this.question.grain.shared));
    await this.cache.put("resolve", this.#key, { note, rows });
  }
}
