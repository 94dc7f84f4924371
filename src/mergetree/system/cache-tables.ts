/** What the caches hold, in this process's memory and under `cache/`. */
import type { z } from "zod";
import { INTEGER, TEXT, TIMESTAMP } from "../../model/data-type.js";
import { type CacheKind, resultNoteForm, stateNoteForm } from "../../store/derived-cache.js";
import { type SystemTable, systemTable } from "../../store/query/system-table.js";
import type { CacheEntry } from "../cache/tiered-cache.js";
import type { Tree } from "../tree.js";

async function entriesOf<Note>(
  { cache }: Tree,
  kind: CacheKind,
  form: z.ZodType<Note>,
): Promise<(CacheEntry & Note)[]> {
  return (await cache.list(kind)).flatMap((entry) => {
    const { data } = form.safeParse(entry.note);
    return data ? [{ ...entry, ...data }] : [];
  });
}

const SIZES = {
  rows: [INTEGER, (it: CacheEntry) => it.rows],
  memory_bytes: [INTEGER, (it: CacheEntry) => it.memoryBytes],
  disk_bytes: [INTEGER, (it: CacheEntry) => it.diskBytes],
} as const;

export const aggregationCacheTable = (tree: Tree): SystemTable =>
  systemTable(() => entriesOf(tree, "aggregation", stateNoteForm), {
    table_name: [TEXT, (it) => it.table],
    part: [TEXT, (it) => it.part],
    query: [TEXT, (it) => it.query.toWellFormed()],
    corrected_to_commit: [INTEGER, (it) => it.commit],
    profile: [TEXT, (it) => it.profile],
    ...SIZES,
  });

export const queryCacheTable = (tree: Tree): SystemTable =>
  systemTable(() => entriesOf(tree, "query", resultNoteForm), {
    query: [TEXT, (it) => it.query.toWellFormed()],
    table_names: [{ kind: "list", item: TEXT }, (it) => it.tables],
    created_at: [TIMESTAMP, (it) => new Date(it.created)],
    profile: [TEXT, (it) => it.profile],
    ...SIZES,
  });
