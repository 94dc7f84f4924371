/** Turns a partition into filters. Dagster's keys are always text, so they are read as the type of their column. */
import { type DataType, findColumn, TEXT } from "../../src/model/data-type.js";
import { MetaxyError } from "../../src/model/errors.js";
import { show } from "../../src/model/text.js";
import type { Filter } from "../../src/plan/filter.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";
import { type Origin, partitionOrigins } from "./columns.js";
import type { Slice } from "./request.js";

async function typeOf(store: MetadataStore, candidates: readonly Origin[]): Promise<DataType> {
  for (const { feature, column } of candidates) {
    const exists = await store.hasFeature(feature, { checkFallback: true });
    const columns = exists ? await store.read(feature).schema() : store.graph.get(feature).declaredColumns;
    const type = findColumn(columns, column)?.type;
    if (type && type.kind !== "null") return type;
  }
  return TEXT;
}

function keyAs(key: string, { kind }: DataType, column: string): unknown {
  if (kind === "text" || kind === "timestamp") return key;
  if ((kind === "integer" || kind === "bigint") && /^-?\d+$/.test(key)) return BigInt(key);
  if (kind === "boolean" && /^(true|false)$/i.test(key)) return key.toLowerCase() === "true";
  throw new MetaxyError(
    "INVALID_ARGUMENT",
    `The partition key ${show(key)} cannot be matched with ${show(column)}, whose type is ${kind}. ` +
      "Partition by text, whole numbers, booleans or times, with keys of that kind.",
  );
}

function filterOf({ keys, window }: Slice, column: string, type: DataType): Filter {
  if (!window || type.kind !== "timestamp") return { [column]: keys.map((key) => keyAs(key, type, column)) };
  const name = `"${column.replaceAll('"', '""')}"`;
  return `${name} >= '${window[0]}' AND ${name} < '${window[1]}'`;
}

/** The filters on the feature's stored rows. */
export async function rowFilters(store: MetadataStore, feature: string, slices: readonly Slice[]): Promise<Filter[]> {
  const filters: Filter[] = [];
  for (const slice of slices)
    filters.push(filterOf(slice, slice.column, await typeOf(store, [{ feature, column: slice.column }])));
  return filters;
}

/** The filters of a run, by feature: on the stored rows, and on the upstreams that the partition's columns come from. */
export async function runFilters(
  store: MetadataStore,
  feature: string,
  slices: readonly Slice[],
): Promise<Map<string, Filter[]>> {
  const filters = new Map<string, Filter[]>();
  for (const slice of slices) {
    const origins = partitionOrigins(store.graph, store.graph.get(feature), slice.column);
    if (!origins) {
      throw new MetaxyError(
        "INVALID_ARGUMENT",
        `${show(feature)} cannot be partitioned by ${show(slice.column)}, which does not divide its inputs. ` +
          "Choose a column that it takes over from a dep, or that it groups by.",
      );
    }
    const filtered = [{ feature, column: slice.column }, ...origins];
    const type = await typeOf(store, filtered);
    for (const it of filtered)
      filters.set(it.feature, [...(filters.get(it.feature) ?? []), filterOf(slice, it.column, type)]);
  }
  return filters;
}
