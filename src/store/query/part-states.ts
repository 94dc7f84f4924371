/**
 * Finds or makes the state of each part of a table.
 *
 * A part has up to two cached states. The whole one covers all its latest rows, and is true for as long as the part
 * exists. The corrected one leaves out the rows that later commits had replaced by some commit, and is brought up to
 * date from what was written since. It is tied to commits, not to the later parts, so their merges do not affect it.
 */
import { z } from "zod";
import type { Relation } from "../../engine/relation.js";
import { present } from "../../model/errors.js";
import type { Expr } from "../../plan/expr.js";
import { distinct, empty, isEmpty, match, type Plan, select } from "../../plan/plan.js";
import type { Among, PartInfo } from "../backend.js";
import { type DerivedCache, fingerprint, type StateNote } from "../derived-cache.js";
import type { FeatureTable } from "../feature-table.js";
import type { Operation } from "../operation.js";
import type { CachePolicy } from "./options.js";

/** Each part costs a few statements, which no longer pays when merges have fallen this far behind. */
export const MOST_PARTS = 128;

/** A restored backup reuses commit numbers, but not their ids. */
const correctedForm = z.object({ commit: z.int(), commitId: z.string() });

interface State {
  readonly rows: Relation;
  /** Rows that were replaced up to this commit are not in it. */
  readonly commit: number;
}

/** How one kind of state is made and corrected. */
export interface StateRules {
  /** Equal only for states that can stand in for each other. */
  readonly identity: string;
  of(rows: Plan): Plan;
  /** `state` without the rows whose state is `gone`. Neither is empty. `remaining` gives the part's other rows. */
  without(state: Plan, gone: Plan, remaining: () => Plan): Plan;
}

export interface StateSource {
  readonly table: FeatureTable;
  readonly condition: Expr;
  readonly shape: StateRules;
  /** The query, for people. */
  readonly label: string;
}

export class PartStates {
  hits = 0;
  misses = 0;
  /** Hits that needed the rows which later commits replaced. */
  corrections = 0;
  readonly #identity: string;

  constructor(
    private readonly operation: Operation,
    private readonly source: StateSource,
    private readonly cache: DerivedCache,
    private readonly policy: Pick<CachePolicy, "read" | "write">,
  ) {
    const { table, condition, shape } = source;
    const ids = table.shape.keys.map((key) => table.columns.find(({ name }) => name === key));
    this.#identity = fingerprint([table.info?.identity, table.version, ids, condition, shape.identity]);
  }

  /** The state of the part's rows that are live now. */
  async of(part: PartInfo): Promise<Plan> {
    const { shape } = this.source;
    const start = this.policy.read ? await this.#cached(part) : undefined;
    if (!start) {
      const rows = this.#liveRows(part);
      // The filters rule the whole part out.
      if (isEmpty(rows)) return shape.of(rows);
      this.misses++;
      return this.policy.write ? this.#keep(part, await this.#materialize(shape.of(rows))) : shape.of(rows);
    }
    this.hits++;
    const replaced = start.rows.rows > 0 ? this.#keysWritten(part, start.commit) : undefined;
    if (!replaced || isEmpty(replaced)) return start.rows.plan;
    this.corrections++;
    return this.#keep(part, await this.#corrected(part, start, replaced));
  }

  #key(part: PartInfo, corrected: boolean): string {
    return fingerprint([this.#identity, part.identity, corrected]);
  }

  async #cached(part: PartInfo): Promise<State | undefined> {
    const { table } = this.source;
    const corrected = part.overlapping.length > 0 && (await this.cache.get("aggregation", this.#key(part, true)));
    if (corrected) {
      const rows = this.operation.hold(corrected.rows);
      const mark = correctedForm.safeParse(corrected.note).data;
      // Removing a row for good can bring back the one that it had replaced.
      if (mark && table.changeSince(mark.commit) !== "rewritten") {
        if ((await table.snapshot.idOf(mark.commit)) === mark.commitId) return { rows, commit: mark.commit };
      }
    }
    const whole = await this.cache.get("aggregation", this.#key(part, false));
    return whole && { rows: this.operation.hold(whole.rows), commit: part.lastCommit };
  }

  async #keep(part: PartInfo, rows: Relation): Promise<Plan> {
    if (!this.policy.write) return rows.plan;
    const { table, label } = this.source;
    const { commit } = table.snapshot;
    const corrected = part.overlapping.length > 0;
    const note: StateNote = {
      table: table.shape.name,
      part: part.name,
      query: label,
      ...(corrected && { commit, commitId: await table.snapshot.idOf(commit) }),
    };
    await this.cache.put("aggregation", this.#key(part, corrected), { note, rows });
    return rows.plan;
  }

  async #corrected(part: PartInfo, start: State, replaced: Plan): Promise<Relation> {
    const { shape, table } = this.source;
    const names = table.shape.keys;
    // A row that was replaced twice must be taken out once.
    const keys = match("anti", distinct(replaced), this.#keysWritten(part, part.lastCommit, start.commit), names);
    const gone = await this.#materialize(shape.of(this.#ownRows(part, { keys, names })));
    if (gone.rows === 0) return start.rows;
    return this.#materialize(shape.without(start.rows.plan, gone.plan, () => this.#liveRows(part)));
  }

  #materialize(plan: Plan): Promise<Relation> {
    return this.operation.materialize(plan, this.source.table.snapshot);
  }

  /** The rows that would be live if nothing had been written after the part. */
  #ownRows({ firstCommit, lastCommit }: PartInfo, among?: Among): Plan {
    const { table, condition } = this.source;
    return table.rows({ since: firstCommit - 1, until: lastCommit, condition, among });
  }

  #liveRows(part: PartInfo): Plan {
    const own = this.#ownRows(part);
    return isEmpty(own)
      ? own
      : match("anti", own, this.#keysWritten(part, part.lastCommit), this.source.table.shape.keys);
  }

  /** At least those IDs, written in a span of commits, that the part could hold too. */
  #keysWritten(part: PartInfo, since: number, until = Number.POSITIVE_INFINITY): Plan {
    const { table } = this.source;
    const later = part.overlapping.filter((it) => it.lastCommit > since && it.firstCommit <= until);
    if (later.length === 0 || since >= until) return select(empty(table.columns), table.shape.keys);
    const span = {
      since: Math.max(since, present(later[0]).firstCommit - 1),
      until: Math.min(until, present(later.at(-1)).lastCommit),
    };
    return select(table.rows({ ...span, history: true, includeDeleted: true, onlyKeys: true }), table.shape.keys);
  }
}
