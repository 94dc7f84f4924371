/**
 * Plans a scan over parts. Does no I/O.
 *
 * Each part knows its own latest rows, so only a later part can hide one, and only if their key ranges overlap. A row
 * is hidden by the later part's keys alone, whatever that part's other columns say: that is why any filter may be
 * applied first without bringing back a superseded row.
 */
import { type Column, findColumn, sameNames, widen } from "../model/data-type.js";
import { COMMIT, POSITION } from "../model/system-columns.js";
import { and, columnsIn, conjunctsOf, type Expr } from "../plan/expr.js";
import { lastPerKey } from "../plan/last-per-key.js";
import { empty, filter, isEmpty, match, type Plan, select, union } from "../plan/plan.js";
import type { Scan } from "../store/backend.js";
import { mayMatch, overlap, type Ranges, rangesOf } from "./key-range.js";
import { ORDER_COLUMNS, type PartFile, partRows } from "./part-rows.js";
import { keysOf } from "./state.js";

// Many small parts are cheaper to rank together than to join with each other.
const SMALL_ROWS = 50_000;
const FEW_PARTS = 3;
/** Joining each part with all later ones opens files by the square of their number. Past this, all rows are ranked. */
const mostRereads = (parts: number): number => 256 + 2 * parts;

interface Candidate extends PartFile {
  readonly ranges: Ranges;
}

/** A part's key ranges say nothing of the values that its keys are converted to. */
const unconverted = ({ layout }: PartFile, columns: readonly Column[]): Column[] =>
  columns.filter(({ name, type }) => widen(findColumn(layout, name)?.type ?? type, type));

/** A large part stands alone; neighbouring small ones go together if there are many. */
function groupsOf(files: readonly Candidate[]): Candidate[][] {
  const runs: Candidate[][] = [];
  const isSmall = (file: Candidate | undefined): boolean => file !== undefined && file.part.rows < SMALL_ROWS;
  for (const file of files) {
    const run = runs.at(-1);
    if (run && isSmall(file) && isSmall(run[0])) run.push(file);
    else runs.push([file]);
  }
  return runs.flatMap((run) => (run.length > FEW_PARTS ? [run] : run.map((file) => [file])));
}

class ScanPlanner {
  readonly keyCondition: Expr;

  constructor(
    private readonly scan: Scan,
    private readonly files: readonly PartFile[],
  ) {
    const onKeys = (condition: Expr): boolean => columnsIn(condition).every((name) => scan.keys.includes(name));
    this.keyCondition = and(conjunctsOf(scan.condition).filter(onKeys));
  }

  #rows(files: readonly Candidate[], latest: boolean): Plan {
    const { columns, since, until } = this.scan;
    const rows = files.map((file) => partRows(file, columns, { latest, since, until }));
    return filter(union([empty([...columns, ...ORDER_COLUMNS]), ...rows]), this.keyCondition);
  }

  #ranked(rows: Plan): Plan {
    const { among, keys } = this.scan;
    const early = among?.names.every((name) => keys.includes(name));
    return lastPerKey(among && early ? match("semi", rows, among.keys, among.names, true) : rows, keys, [
      COMMIT,
      POSITION,
    ]);
  }

  #wanted(rows: Plan): Plan {
    const { condition, among } = this.scan;
    const passing = filter(rows, condition);
    return among ? match("semi", passing, among.keys, among.names, this.#mayBeNull(among.names)) : passing;
  }

  /** Plain equality lets the engine skip more. An ID column that has a range has no nulls. */
  #mayBeNull(names: readonly string[]): boolean {
    return !names.every((name) =>
      this.files.every(({ part }) => part.keys.some((key) => key.name === name && key.range)),
    );
  }

  #unhidden(rows: Plan, later: readonly Candidate[]): Plan {
    const { keys, among, condition } = this.scan;
    const hiding = select(this.#rows(later, false), keys);
    if (!among || !sameNames(among.names, keys)) return match("anti", this.#wanted(rows), hiding, keys);
    // If later parts have every wanted key, the engine finds nothing to look for and leaves this part alone.
    return match("semi", filter(rows, condition), match("anti", among.keys, hiding, keys), keys);
  }

  plan(files: readonly Candidate[]): Plan {
    const { history, keys } = this.scan;
    if (history || files.length === 0) return this.#wanted(this.#rows(files, false));
    const uniform = files.every(
      ({ part }) => part.feature_version === files[0]?.part.feature_version && sameNames(keysOf(part), keys),
    );
    const allRanked = (): Plan => this.#wanted(this.#ranked(this.#rows(files, false)));
    if (!uniform) return allRanked();
    const touches = (group: readonly Candidate[], file: Candidate): boolean =>
      group.some((other) => other !== file && overlap(other.ranges, file.ranges));
    const groups = groupsOf(files).map((group, index, all) => ({
      group,
      later: all
        .slice(index + 1)
        .flat()
        .filter((file) => touches(group, file)),
    }));
    const rereads = groups.reduce((sum, { later }) => sum + later.length, 0);
    if (rereads > mostRereads(files.length)) return allRanked();
    return union(
      groups.map(({ group, later }) => {
        const rows = this.#rows(group, true);
        return this.#unhidden(group.some((file) => touches(group, file)) ? this.#ranked(rows) : rows, later);
      }),
    );
  }
}

/** `files` are all of a table's parts, in commit order. */
export function planScan(
  scan: Scan,
  files: readonly PartFile[],
): { readonly plan: Plan; readonly chosen: readonly PartFile[] } {
  const { version, since = -1, until = Number.POSITIVE_INFINITY, among } = scan;
  const planner = new ScanPlanner(scan, files);
  const chosen = (among && isEmpty(among.keys) ? [] : files)
    .filter(({ part }) => part.feature_version === (version ?? part.feature_version))
    .filter(({ part }) => part.last_commit > since && part.first_commit <= until)
    .map((file) => ({ ...file, ranges: rangesOf(file.part, unconverted(file, scan.columns)) }))
    .filter(({ ranges }) => mayMatch(ranges, planner.keyCondition));
  const plan = planner.plan(chosen);
  return { plan, chosen: isEmpty(plan) ? [] : chosen };
}
