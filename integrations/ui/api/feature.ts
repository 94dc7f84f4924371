/** One feature's definition, columns and stored versions. */

import { rowsOf } from "../../../src/engine/executor.js";
import { columnDescription } from "../../../src/json/columns.js";
import { FEATURE_VERSION, UPDATED_AT } from "../../../src/model/system-columns.js";
import { compareText } from "../../../src/model/text.js";
import { countRows, greatest, least } from "../../../src/plan/expr.js";
import { aggregate, column } from "../../../src/plan/plan.js";
import { featureShape } from "../../../src/store/feature-table.js";
import type { Columns, Definition, StoredVersions } from "../protocol.js";
import { cellOf, outlineColumn } from "./cells.js";
import { featureOf, ifUnwritten, type Question } from "./question.js";

export function definition(question: Question): Definition {
  const { key, spec, featureClassPath } = featureOf(question);
  const { graph } = question.store;
  return {
    tableName: spec.tableName,
    source: featureClassPath,
    codeVersion: graph.codeVersion(key),
    definitionVersion: graph.definitionVersion(key),
    spec: JSON.stringify(spec, undefined, 2),
  };
}

/** The stored columns, or the declared ones until the feature is written. */
export async function columns(question: Question): Promise<Columns> {
  const feature = featureOf(question);
  const schema = await question.store
    .read(feature.key)
    .schema()
    .catch(ifUnwritten(featureShape(feature).columns));
  return {
    columns: schema.map((it) => ({
      ...outlineColumn(feature.spec.idColumns, it),
      description: columnDescription(feature, it.name) ?? null,
    })),
  };
}

export async function storedVersions(question: Question): Promise<StoredVersions> {
  const { store, signal } = question;
  const everything = { withFeatureHistory: true, withSampleHistory: true, includeSoftDeleted: true };
  const groups = await store
    .read(featureOf(question).key, everything)
    .using({ signal }, ({ plan, executor }) => {
      const written = column(plan, UPDATED_AT);
      const byVersion = aggregate(
        plan,
        [["version", column(plan, FEATURE_VERSION)]],
        [
          ["rows", countRows()],
          ["first", least(written)],
          ["last", greatest(written)],
        ],
      );
      return rowsOf(executor, byVersion);
    })
    .catch(ifUnwritten([]));
  const versions = groups.map(({ version, rows, first, last }) => ({
    version: String(version),
    rowsWritten: Number(rows),
    firstWrite: cellOf(first),
    lastWrite: cellOf(last),
  }));
  return { versions: versions.sort((left, right) => compareText(right.lastWrite ?? "", left.lastWrite ?? "")) };
}
