/** The source's side of a copy: the rows that each table of a transfer offers within one range of inputs. */
import { embeddedExecutor } from "../../engine/executor.js";
import type { Relation } from "../../engine/relation.js";
import { FEATURE_VERSION } from "../../model/system-columns.js";
import { and, type Expr, isLiteral, isTrue, not, TRUE } from "../../plan/expr.js";
import { distinct, empty, filter, match, type Plan, select, union } from "../../plan/plan.js";
import type { Among } from "../backend.js";
import { EVERY_ROW } from "../feature-table.js";
import { latestOf, timed } from "./missing-rows.js";
import type { Offer } from "./table-merge.js";
import { atVersions, hasWantedRows, type TableCopy, type Transfer } from "./transfers.js";

/** Holds its rows in the embedded engine until it is released. */
export class RangeReader {
  readonly #held: Relation[] = [];

  constructor(
    private readonly transfer: Transfer,
    private readonly range: Expr,
    private readonly withSampleHistory: boolean,
    private readonly signal: AbortSignal | undefined,
  ) {}

  async #hold(rows: Plan, executor = embeddedExecutor(this.signal)): Promise<Plan> {
    const relation = await executor.materialize(rows);
    this.#held.push(relation);
    return relation.plan;
  }

  #inRange({ source, wanted }: TableCopy): Expr {
    return and([this.range, atVersions(source, wanted)]);
  }

  /** The inputs of the rows that the table's filters may take. */
  #candidates(copy: TableCopy): Plan {
    const { source, condition } = copy;
    const rows = source.rows({ ...EVERY_ROW, condition: and([this.#inRange(copy), condition]) });
    return select(hasWantedRows(copy) ? rows : empty(source.columns), this.transfer.inputs);
  }

  /** A row's times depend on its sample's whole history, also where that is not copied. */
  async #history(copy: TableCopy, inputs: Among | undefined): Promise<Plan> {
    const { source, versions } = copy;
    const { keys } = source.shape;
    if (!hasWantedRows(copy)) return timed(empty(source.scan(EVERY_ROW).columns), keys);
    const isKeyed = this.transfer.inputs.every((name) => keys.includes(name));
    // Unless its ID says what its input is, a sample may have rows outside the range.
    const samples = (): Among => ({
      keys: select(source.rows({ ...EVERY_ROW, condition: this.#inRange(copy), among: inputs }), keys),
      names: keys,
    });
    const among = isKeyed || (!inputs && isLiteral(this.range, true)) ? inputs : samples();
    const condition = and([isKeyed ? this.range : TRUE, atVersions(source, versions)]);
    const rows = source.scan({ ...EVERY_ROW, condition, among });
    const untimed = await source.snapshot.materialize(rows);
    const wanted = filter(timed(untimed.plan, keys), atVersions(source, copy.wanted));
    return this.#hold(wanted).finally(() => untimed.release());
  }

  /** The rows of the samples whose latest rows these are. */
  #rowsOf({ source }: TableCopy, history: Plan, latest: Plan): Plan {
    if (!this.withSampleHistory) return latest;
    return match("semi", history, latest, [...source.shape.keys, FEATURE_VERSION], true);
  }

  /** The transfer's own table comes first. */
  async offers(): Promise<Offer[]> {
    const { table, records, inputs, expansion } = this.transfer;
    const copies = [table, ...records];
    const isFiltered = copies.some((it) => hasWantedRows(it) && !isLiteral(it.condition, true));
    const keys =
      isFiltered &&
      (await this.#hold(distinct(union(copies.map((it) => this.#candidates(it)))), table.source.snapshot));
    const read: (Pick<Offer, "copy" | "history"> & { latest: Plan })[] = [];
    for (const copy of copies) {
      const history = await this.#history(copy, keys ? { keys, names: inputs } : undefined);
      read.push({ copy, history, latest: filter(latestOf(history), this.range) });
    }

    const input = [...inputs, FEATURE_VERSION];
    // A filter that takes one of a parent's children, or its done marker, takes them all.
    const deciding = read.filter(({ copy }) => copy === table || copy === expansion?.done);
    const taken = union(deciding.map(({ copy, latest }) => select(filter(latest, copy.condition), input)));
    const offers: Offer[] = [];
    for (const { copy, history, latest } of read) {
      const passing = (rows: Plan): Plan => filter(rows, copy.condition);
      const following = (rows: Plan): Plan => (isFiltered ? match("semi", rows, taken, input, true) : rows);
      const all = this.#rowsOf(copy, history, latest);
      let chosen = passing(all);
      if (expansion && (copy === table || copy === expansion.done))
        chosen = this.#rowsOf(copy, history, following(latest));
      else if (isFiltered && copy !== table)
        chosen = union([chosen, following(filter(all, not(isTrue(copy.condition))))]);
      offers.push({ copy, history, chosen: isFiltered ? await this.#hold(chosen) : chosen });
    }
    return offers;
  }

  release(): void {
    for (const relation of this.#held.splice(0)) relation.release();
  }
}
