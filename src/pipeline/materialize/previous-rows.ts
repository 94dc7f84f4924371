/** Finds what was last computed for some inputs, at the current feature version or else at the last one that had them. */
import { NULL, namesOf } from "../../model/data-type.js";
import {
  COMMIT,
  DELETED_AT,
  FEATURE_VERSION,
  HELPER_PREFIX,
  isUserColumn,
  POSITION,
  PROVENANCE_BY_FIELD,
} from "../../model/system-columns.js";
import { and, choose, compare, isNull, isTrue, literal, notNull, or, text } from "../../plan/expr.js";
import { parseFilters } from "../../plan/filter.js";
import { lastPerKey } from "../../plan/last-per-key.js";
import { column, extend, filter, hasColumn, match, type Plan, select, union } from "../../plan/plan.js";
import type { FeatureTable } from "../../store/feature-table.js";
import { type SharedFields, sharedFields } from "./field-versions.js";
import type { Job } from "./job.js";
import type { Survey } from "./survey.js";

/** Whether a row meets a staleness predicate, and so is to be computed again in full. */
export const FLAGGED = `${HELPER_PREFIX}flagged`;

export interface Previous {
  /** The feature's own columns, the feature version, the provenance by field and `FLAGGED`. */
  readonly rows: Plan;
  readonly shared: SharedFields;
}

const WRITE_ORDER = [COMMIT, POSITION];

/** An input's rows all come from one version: that of its last write. */
function earlierRows({ keys, spec }: Job, everyVersion: FeatureTable, inputs: Plan): Plan {
  const condition = and(spec.idColumns.map((name) => notNull(column(everyVersion, name))));
  const history = everyVersion.scan({
    history: true,
    includeDeleted: true,
    condition,
    among: { keys: inputs, names: keys },
  });
  const origin = [...keys, FEATURE_VERSION];
  const lastWrites = lastPerKey(select(history, [...origin, ...WRITE_ORDER]), keys, WRITE_ORDER);
  const latest = lastPerKey(
    match("semi", history, lastWrites, origin),
    [...new Set([...keys, ...spec.idColumns])],
    WRITE_ORDER,
  );
  return filter(latest, isNull(column(latest, DELETED_AT)));
}

/** A value of a type that its column no longer has is not what this code would compute, even if it can be converted. */
function withoutRetyped({ keys, spec }: Job, everyVersion: FeatureTable, rows: Plan): Plan {
  return everyVersion.storedVersions.reduce((kept, version) => {
    const names = everyVersion.convertedAt(version).filter((name) => ![...keys, ...spec.idColumns].includes(name));
    const isAt = compare("=", column(kept, FEATURE_VERSION), text(version));
    return extend(
      kept,
      names.map((name) => [name, choose(isAt, literal(null, NULL), column(kept, name))]),
    );
  }, rows);
}

/** A column that changed its type takes the field of its name with it. If no field has that name, any may own it. */
function reusableFields({ spec }: Job, everyVersion: FeatureTable, shared: SharedFields): SharedFields {
  const fields = spec.fields.map(({ key }) => key);
  return new Map(
    [...shared].map(([version, unchanged]) => {
      const retyped = everyVersion.convertedAt(version);
      const lost = retyped.every((name) => fields.includes(name)) ? retyped : fields;
      return [version, new Set([...unchanged].filter((field) => !lost.includes(field)))];
    }),
  );
}

export function previousRows(job: Job, survey: Survey): Promise<Previous | undefined> {
  return job.read(async (operation) => {
    const table = job.table(operation);
    const everyVersion = job.everyVersion(operation);
    const hasEarlier = everyVersion.storedVersions.some((version) => version !== job.version);
    if ((survey.stale === 0 && !hasEarlier) || !job.keys.every((name) => hasColumn(table, name))) return undefined;

    const inputs = await operation.materialize(survey.keys);
    const among = { keys: inputs.plan, names: job.keys };
    const found = [table.rows({ among })];
    if (hasEarlier) {
      // A row that was deleted at this version has no stand-in at an earlier one.
      const unseen = match("anti", inputs.plan, table.rows({ among, includeDeleted: true }), job.keys);
      found.push(
        withoutRetyped(job, everyVersion, earlierRows(job, everyVersion, (await operation.materialize(unseen)).plan)),
      );
    }
    const flagged = or(parseFilters(job.settings.stalenessPredicates).map((it) => table.bind([it])));
    const wanted = [...namesOf(table.columns).filter(isUserColumn), FEATURE_VERSION, PROVENANCE_BY_FIELD, FLAGGED];
    const rows = await operation.materialize(select(extend(union(found), [[FLAGGED, isTrue(flagged)]]), wanted));
    if (rows.rows === 0) return undefined;
    const shared = hasEarlier ? reusableFields(job, everyVersion, await sharedFields(job, operation)) : new Map();
    return { rows: job.keep(rows).plan, shared };
  });
}
