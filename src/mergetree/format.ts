/** The JSON files of a store, as docs/format.md describes them. */
import { createHash } from "node:crypto";
import { z } from "zod";
import { ONCE } from "../model/arguments.js";
import { columnForm } from "../model/data-type.js";
import { MetaxyError } from "../model/errors.js";
import { HASH_ALGORITHMS } from "../plan/expr.js";

/** The version of `store.json`, and of every log file that needs no later one. */
export const BASE_FORMAT_VERSION = 1;
/** Adds `pinned`. */
const FORMAT_VERSION = 2;

const versionForm = z.object({ format_version: z.number() });

export const settingsForm = z.object({
  format_version: z.literal(BASE_FORMAT_VERSION),
  store_id: z.string(),
  hash_algorithm: z.enum(HASH_ALGORITHMS),
  hash_truncation_length: z.int().min(8),
});

/** What may become part of a path. */
export const SAFE_NAME = /^\w[\w.-]{0,254}$/;
const name = z.string().regex(SAFE_NAME);
const count = z.int().min(0);
const columns = z.array(columnForm);

const partForm = z.object({
  name,
  feature_version: name,
  rows: count,
  /** How many of its rows a later row of the same part replaces. */
  superseded: count,
  bytes: count,
  sha256: z.string(),
  modified: z.number(),
  level: count,
  first_commit: count,
  last_commit: count,
  layout: z.string(),
  /** The ID columns that it is sorted by, each with its least and greatest value where those are known. */
  keys: z.array(z.object({ name: z.string(), range: z.tuple([z.string(), z.string()]).nullable() })),
});

const layoutForm = z.object({ id: z.string(), columns });

/** `latest` is the first commit whose latest rows are all still there; `history` the same for every row. */
const horizonForm = z.object({ feature_version: name, latest: count, history: count });

/** The feature versions that keep types of their own for some columns. */
const pinned = z.array(z.object({ feature_version: name, columns })).optional();

const editForm = z.object({
  table: name,
  drop: z.literal(true).optional(),
  columns: columns.optional(),
  pinned,
  layouts: z.array(layoutForm).optional(),
  added: z.array(partForm).optional(),
  removed: z.array(name).optional(),
  horizons: z.array(horizonForm).optional(),
});

const commitShape = {
  commit: count,
  id: z.string(),
  time: count,
  operation: z.string(),
  idempotency_key: z.string().optional(),
  /** Files that no commit refers to, and that none may from now on. */
  swept: z.array(name).optional(),
  /** The commits whose rows in a table a repair gave up. Their idempotency keys are free again. */
  lost: z.array(z.object({ table: name, first_commit: count, last_commit: count })).optional(),
};

export const entryForm = z.object({ ...commitShape, parent: z.string(), edits: z.array(editForm) });

const summaryForm = z.object({
  ...commitShape,
  tables: z.array(name),
  parts_added: count,
  rows_added: count,
  bytes_added: count,
  removed: z.array(name),
});
export const archiveForm = z.object({ commits: z.array(summaryForm) });

const tableForm = z.object({
  name,
  identity: z.string(),
  /** The columns from each commit on, starting with the one that created the table. */
  schemas: z.array(z.object({ commit: count, columns, pinned })).min(1),
  layouts: z.array(layoutForm),
  parts: z.array(partForm),
  horizons: z.array(horizonForm),
});

export const checkpointForm = z.object({
  store_id: z.string(),
  commit: count,
  id: z.string(),
  time: count,
  tables: z.array(tableForm),
  dropped: z.array(z.object({ table: name, commit: count })),
});

export type Settings = z.infer<typeof settingsForm>;
export type Part = z.infer<typeof partForm>;
export type Layout = z.infer<typeof layoutForm>;
export type Horizon = z.infer<typeof horizonForm>;
export type Edit = z.infer<typeof editForm>;
export type Entry = z.infer<typeof entryForm>;
export type Summary = z.infer<typeof summaryForm>;
export type Table = z.infer<typeof tableForm>;
export type Schema = Table["schemas"][number];
export type Checkpoint = z.infer<typeof checkpointForm>;

export const sha256 = (text: string): string => createHash("sha256").update(text).digest("hex");

/** The operation of the commits that end a purge. A process that sees one forgets what it has kept. */
export const SCRUB = "scrub";

/** What a purge leaves of an idempotency key. */
export const keyDigest = (key: string): string => `sha256:${sha256(key)}`;

export function seal(body: unknown): Buffer {
  const text = JSON.stringify(body);
  return Buffer.from(`{"sha256":"${sha256(text)}","body":${text}}\n`);
}

const sealedForm = z.object({ sha256: z.string(), body: z.unknown() });

/** The body of a sealed file, unless it is damaged. */
export function unseal<T>(bytes: Buffer, form: z.ZodType<T>): T | undefined {
  try {
    const { sha256: checksum, body } = sealedForm.parse(JSON.parse(bytes.toString().replace(/^\uFEFF/, "")), ONCE);
    // Of the body written out again, so that a formatter that runs over the store's folder does no harm.
    return checksum === sha256(JSON.stringify(body)) ? form.parse(body, ONCE) : undefined;
  } catch {
    return undefined;
  }
}

/** The lowest that holds the body, so that earlier releases can read a store until it needs more than they know. */
function formatVersionOf({ edits = [], tables = [] }: Partial<Entry & Checkpoint>): number {
  const schemas = [...edits, ...tables.flatMap((table) => table.schemas)];
  return schemas.some((it) => it.pinned) ? FORMAT_VERSION : BASE_FORMAT_VERSION;
}

/** A log file's bytes. Checked first, since one file that no reader accepts would close the store to all of them. */
export function sealLog<T extends object>(body: T, form: z.ZodType<T>): Buffer {
  const { data, error } = form.safeParse(body);
  if (data) return seal({ format_version: formatVersionOf(data), ...data });
  throw new Error(`A log file would be unreadable, so it was not written. This is a bug in metaxy-ts. ${error}`);
}

/** Every log file names its version too, which stops a process that was open while a later release upgraded the store. */
export function refuseNewerFormat(json: unknown, root: string): void {
  const version = versionForm.safeParse(json, ONCE).data?.format_version ?? 0;
  if (version <= FORMAT_VERSION) return;
  const problem = `The store at ${root} has format version ${version}, and this metaxy-ts reads up to ${FORMAT_VERSION}.`;
  throw new MetaxyError("UNSUPPORTED_FORMAT", `${problem} Upgrade metaxy-ts.`);
}

export function logDamaged(path: string, problem: string): MetaxyError {
  return new MetaxyError(
    "LOG_DAMAGED",
    `The log file ${path} ${problem}. Restore it, or the whole store, from a backup.`,
  );
}
