/**
 * Finds the inputs that a stored row was computed from.
 *
 * A row records only their hash, and its time does not tell: inputs can change between a resolve and its write. So the
 * inputs of each earlier moment are hashed again, until they give the row's provenance.
 */
import { embeddedExecutor, rowsOf } from "../../engine/executor.js";
import { loadRows } from "../../frame/load-rows.js";
import { TEXT } from "../../model/data-type.js";
import { present } from "../../model/errors.js";
import { structKey } from "../../model/keys.js";
import type { QualifiedField } from "../../model/parent-fields.js";
import { POSITION, PROVENANCE_BY_FIELD } from "../../model/system-columns.js";
import { cast, hashOf } from "../../plan/expr.js";
import { column, extend, type Named, select, sort } from "../../plan/plan.js";
import { parentsIn, type Recipe, versionColumn, withProvenance } from "../../plan/recipe.js";
import type { Operation } from "../../store/operation.js";
import type { DepState, InputHistory } from "./input-history.js";
import { compareMoments, type Moment, type StoredRow, type Versions, versionsIn } from "./stored-row.js";

const MOST_EARLIER_MOMENTS = 100;
/** For clocks that disagree, and for rows that were copied or rebased. */
const MOST_LATER_MOMENTS = 10;

/** Every dep at one moment. */
export type Inputs = readonly DepState[];

export interface Origin {
  readonly inputs: Inputs;
  /** False if no moment gives the row's provenance. The inputs are then those at the time of its write. */
  readonly proven: boolean;
}

function versionText(inputs: Inputs, { feature, field }: QualifiedField): string | null {
  const [unit] = inputs.find(({ grain }) => grain.dep.feature === feature)?.units ?? [];
  return unit?.map((row) => row.dataVersionByField[structKey(field)] ?? "").join("|") ?? null;
}

/** The provenance by field that each of the candidates gives. */
export async function provenanceOf(
  operation: Operation,
  recipe: Recipe,
  candidates: readonly Inputs[],
): Promise<Versions[]> {
  const parents = recipe.spec.deps.flatMap((dep) => parentsIn(recipe, dep.feature).map((it) => ({ ...it, dep })));
  const texts = candidates.map((inputs) =>
    Object.fromEntries(parents.map((parent, index) => [`p${index}`, versionText(inputs, parent)])),
  );
  const rules = { action: "Cannot hash the inputs", declared: [] };
  const { positioned } = operation.hold(await loadRows(texts, rules, operation.options));
  const versions = parents.map((parent, index): Named => {
    const given = cast(column(positioned, `p${index}`), TEXT);
    return [versionColumn(parent), parent.dep.lineage.kind === "aggregation" ? hashOf([given], recipe.hash) : given];
  });
  const hashed = select(withProvenance(extend(positioned, versions), recipe), [POSITION, PROVENANCE_BY_FIELD]);
  const rows = await rowsOf(embeddedExecutor(operation.request.signal), sort(hashed, [POSITION]));
  return rows.map((row) => versionsIn(row[PROVENANCE_BY_FIELD]));
}

function otherMoments(histories: readonly InputHistory[], row: StoredRow): Moment[] {
  const all = histories.flatMap(({ rows }) => rows).sort(compareMoments);
  const moments = all.filter((it, index) => index === 0 || compareMoments(present(all[index - 1]), it) < 0);
  const earlier = moments.filter((it) => compareMoments(it, row) <= 0).reverse();
  const later = moments.filter((it) => compareMoments(it, row) > 0);
  return [...earlier.slice(1, MOST_EARLIER_MOMENTS), ...later.slice(0, MOST_LATER_MOMENTS)];
}

/** The latest inputs that give the row's provenance in `fields`, of those that are `plausible`. */
export async function originOf(
  operation: Operation,
  recipe: Recipe,
  histories: readonly InputHistory[],
  row: StoredRow,
  fields: readonly string[],
  plausible: (inputs: Inputs) => boolean = () => true,
): Promise<Origin> {
  const at = (moment: Moment): Inputs => histories.map((history) => history.at(moment));
  const fitting = async (candidates: readonly Inputs[]): Promise<Inputs | undefined> => {
    const hashes = await provenanceOf(operation, recipe, candidates);
    const fits = (it: Versions): boolean =>
      fields.map(structKey).every((key) => it[key] === row.provenanceByField[key]);
    return candidates.find((it, index) => fits(present(hashes[index])) && plausible(it));
  };
  const atWrite = at(row);
  const found =
    histories.every(({ isWhole }) => isWhole) &&
    ((await fitting([atWrite])) ??
      (await fitting([...otherMoments(histories, row).map(at), histories.map((history) => history.now())])));
  return { inputs: found || atWrite, proven: Boolean(found) };
}
