/** What a store holds after some commit. A state never changes; an entry makes the next one. */
import type { Column } from "../model/data-type.js";
import { present } from "../model/errors.js";
import type { Checkpoint, Edit, Entry, Part, Summary, Table } from "./format.js";

export interface State {
  readonly storeId: string;
  readonly commit: number;
  readonly id: string;
  readonly time: number;
  readonly tables: ReadonlyMap<string, Table>;
  /** The commit that last dropped a table of each name. */
  readonly dropped: ReadonlyMap<string, number>;
}

export const emptyState = (storeId: string): State => ({
  storeId,
  commit: 0,
  id: storeId,
  time: 0,
  tables: new Map(),
  dropped: new Map(),
});

export const columnsOf = (table: Table): Column[] => present(table.schemas.at(-1)).columns;
export const layoutOf = (table: Table, part: Part): Column[] =>
  present(table.layouts.find(({ id }) => id === part.layout)).columns;
export const keysOf = (part: Part): string[] => part.keys.map(({ name }) => name);
export const total = (parts: readonly Part[], measure: "rows" | "bytes"): number =>
  parts.reduce((sum, part) => sum + part[measure], 0);

/** Each feature version's parts, in commit order. */
export function partitionsOf(table: Table | undefined): Map<string, Part[]> {
  const partitions = new Map<string, Part[]>();
  for (const part of table?.parts ?? []) {
    const parts = partitions.get(part.feature_version);
    if (parts) parts.push(part);
    else partitions.set(part.feature_version, [part]);
  }
  return partitions;
}

export function liveParts(state: State): { readonly table: string; readonly part: Part }[] {
  return [...state.tables.values()].flatMap(({ name, parts }) => parts.map((part) => ({ table: name, part })));
}

export function holdsAll(state: State, table: string, parts: readonly Part[]): boolean {
  const live = new Set(state.tables.get(table)?.parts.map(({ name }) => name));
  return parts.every(({ name }) => live.has(name));
}

export function edited(table: Table | undefined, edit: Edit, { commit, id }: Pick<Entry, "commit" | "id">): Table {
  const removed = new Set(edit.removed);
  const parts = [...(table?.parts ?? []).filter(({ name }) => !removed.has(name)), ...(edit.added ?? [])];
  const used = new Set(parts.map(({ layout }) => layout));
  const layouts = new Map([...(table?.layouts ?? []), ...(edit.layouts ?? [])].map((it) => [it.id, it]));
  const horizons = new Map(
    [...(table?.horizons ?? []), ...(edit.horizons ?? [])].map((it) => [it.feature_version, it]),
  );
  const { columns, pinned } = edit;
  return {
    name: edit.table,
    identity: table?.identity ?? id,
    schemas: [...(table?.schemas ?? []), ...(columns ? [{ commit, columns, ...(pinned && { pinned }) }] : [])],
    layouts: [...layouts.values()].filter((layout) => used.has(layout.id)),
    parts: parts.sort((left, right) => left.first_commit - right.first_commit),
    horizons: [...horizons.values()],
  };
}

export function applyEntry(state: State, entry: Entry): State {
  const tables = new Map(state.tables);
  const dropped = new Map(state.dropped);
  for (const edit of entry.edits) {
    if (edit.drop) {
      tables.delete(edit.table);
      dropped.set(edit.table, entry.commit);
    } else tables.set(edit.table, edited(tables.get(edit.table), edit, entry));
  }
  return { storeId: state.storeId, commit: entry.commit, id: entry.id, time: entry.time, tables, dropped };
}

/** Whether `state`, which follows `entry`, has the columns of every part that the entry added. */
export function describesParts(state: State, { edits }: Entry): boolean {
  return edits.every(({ table: name, added = [] }) => {
    const table = state.tables.get(name);
    const isDescribed = ({ layout }: Part): boolean =>
      !table || (table.schemas.length > 0 && table.layouts.some(({ id }) => id === layout));
    return added.every(isDescribed);
  });
}

export function toCheckpoint({ storeId, tables, dropped, ...rest }: State): Checkpoint {
  return {
    store_id: storeId,
    ...rest,
    tables: [...tables.values()],
    dropped: [...dropped].map(([table, commit]) => ({ table, commit })),
  };
}

export function fromCheckpoint({ store_id, tables, dropped, ...rest }: Checkpoint): State {
  return {
    storeId: store_id,
    ...rest,
    tables: new Map(tables.map((table) => [table.name, table])),
    dropped: new Map(dropped.map(({ table, commit }) => [table, commit])),
  };
}

export function summarize({ edits, parent: _parent, ...rest }: Entry): Summary {
  const added = edits.flatMap((edit) => edit.added ?? []);
  return {
    ...rest,
    tables: [...new Set(edits.map(({ table }) => table))],
    parts_added: added.length,
    rows_added: total(added, "rows"),
    bytes_added: total(added, "bytes"),
    removed: edits.flatMap((edit) => edit.removed ?? []),
  };
}
