/** Finds the IDs of a table that meet a test, and from then on tests only those that met it or were written since. */
import { z } from "zod";
import type { Relation } from "../engine/relation.js";
import { ONCE } from "../model/arguments.js";
import { distinct, empty, type Plan, select, union } from "../plan/plan.js";
import type { Among } from "./backend.js";
import { fingerprint } from "./derived-cache.js";
import { EVERY_ROW, type FeatureTable } from "./feature-table.js";
import type { Operation } from "./operation.js";

export interface IdTest {
  /** Tells it from other tests on the same table. */
  readonly name: string;
  readonly table: FeatureTable;
  /** Tables with the same IDs. Only a new row in one of them can make an ID meet the test that did not. */
  readonly triggers: readonly FeatureTable[];
  /** The rows that meet the test, of all or of some IDs. */
  rows(among?: Among): Plan;
}

/** A restored backup reuses commit numbers, but not their ids. */
const noteSchema = z.object({ commit: z.int(), id: z.string() });

/** The IDs to test again, unless all have to be. */
async function candidatesOf(
  { table, triggers }: IdTest,
  earlier: Relation,
  note: unknown,
): Promise<{ readonly ids: Plan; readonly isCurrent: boolean } | undefined> {
  const { commit: since, id } = noteSchema.safeParse(note, ONCE).data ?? {};
  if (since === undefined || (await table.snapshot.idOf(since)) !== id) return undefined;
  const changes = [table, ...triggers].map((it) => it.changeSince(since));
  if (changes.includes("rewritten")) return undefined;
  const written = triggers
    .filter((it) => it.changeSince(since) === "appended")
    .map((it) => select(it.typedLike(table).rows({ ...EVERY_ROW, since }), table.shape.keys));
  const known = earlier.rows > 0 ? earlier.plan : empty(earlier.plan.columns);
  return { ids: union([known, ...written]), isCurrent: changes.every((it) => it === "none") };
}

/** The operation holds the result. With `useCache` false, every ID is tested. */
export async function idsMeeting(operation: Operation, test: IdTest, useCache = true): Promise<Relation> {
  const { table } = test;
  const { snapshot, shape } = table;
  const cache = useCache && operation.request.asOf === undefined ? snapshot.cache : undefined;
  const key = fingerprint([test.name, table.info?.identity, shape.name, shape.keys, table.version, table.columns]);
  const last = await cache?.get("resolve", key);
  const candidates = last && (await candidatesOf(test, operation.hold(last.rows), last.note));
  if (last && candidates?.isCurrent) return last.rows;
  const among = candidates && { keys: candidates.ids, names: shape.keys };
  const rows = await operation.materialize(distinct(test.rows(among), shape.keys));
  const id = await snapshot.idOf(snapshot.commit);
  if (id !== undefined) await cache?.put("resolve", key, { note: { commit: snapshot.commit, id }, rows });
  return rows;
}
