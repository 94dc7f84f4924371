/** Describes parts to the layers above, which cache by part but know nothing of files or key ranges. */
import { sameNames } from "../model/data-type.js";
import type { PartInfo } from "../store/backend.js";
import type { Table } from "./format.js";
import { overlap, rangesOf } from "./key-range.js";
import { keysOf, layoutOf, partitionsOf } from "./state.js";

/** Undefined if a part was written with other ID columns, since its rows then replace each other by other rules. */
export function partInfos(table: Table, version: string, keys: readonly string[]): PartInfo[] | undefined {
  const parts = partitionsOf(table).get(version) ?? [];
  if (!parts.every((part) => sameNames(keysOf(part), keys))) return undefined;
  const spans = parts.map((part) => ({
    name: part.name,
    identity: [part.name, part.sha256, part.first_commit, part.last_commit].join(" "),
    rows: part.rows,
    firstCommit: part.first_commit,
    lastCommit: part.last_commit,
    ranges: rangesOf(part, layoutOf(table, part)),
  }));
  return spans.map(({ ranges, ...span }, position) => {
    let overlapping: PartInfo["overlapping"] | undefined;
    return {
      ...span,
      // On demand, since it is quadratic in the number of parts.
      get overlapping() {
        overlapping ??= spans.slice(position + 1).filter((later) => overlap(ranges, later.ranges));
        return overlapping;
      },
    };
  });
}
