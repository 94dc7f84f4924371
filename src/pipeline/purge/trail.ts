/** Follows the samples that a purge was asked for to every stored row that derives from them. It changes nothing. */
import type { Relation } from "../../engine/relation.js";
import { present } from "../../model/errors.js";
import { isUserColumn, PROVENANCE } from "../../model/system-columns.js";
import { depView } from "../../plan/dep-view.js";
import { columnsIn, compare, type Expr, text } from "../../plan/expr.js";
import { column, distinct, empty, filter, hasColumn, match, type Plan, select, union } from "../../plan/plan.js";
import { converted } from "../../store/conversion.js";
import { EVERY_ROW, FeatureTable } from "../../store/feature-table.js";
import type { Operation } from "../../store/operation.js";
import { questionOf } from "../../store/resolve-options.js";
import { across, type Clue, rowsFitting } from "./clues.js";
import { atVersions, Doomed, rowColumns } from "./doomed.js";
import { hasGroups, PURGED } from "./group-markers.js";
import type { Heir, Link } from "./lineage.js";
import { survivorsAmong } from "./survivors.js";

/** A clue, and the feature versions that it holds for. */
interface Lead {
  readonly clue: Clue;
  appliesTo(version: string): boolean;
}

/** What the purge does to one feature. */
export interface Finding {
  readonly heir: Heir;
  readonly own: Doomed;
  /** The rows of its side tables. */
  readonly sides: readonly Doomed[];
  /** The groups that lose their rows but not all of their members. */
  readonly staleGroups: Relation | undefined;
  /** Of the rows of one of its tables, those that would have been found. */
  suspects(table: FeatureTable, rows: Plan): Plan[];
}

const always = (): boolean => true;

function fitting(table: FeatureTable, rows: Plan, leads: readonly Lead[]): Plan[] {
  const all = table.storedVersions;
  // A feature that has not been computed since its upstream's IDs changed their type still has the old one.
  const inOwnTypes = (clue: Clue): Clue =>
    "keys" in clue && table.info?.columnsAt ? { ...clue, keys: converted(clue.keys, rows.columns) } : clue;
  return leads.map(({ clue, appliesTo }) =>
    rowsFitting(all.every(appliesTo) ? rows : atVersions(rows, all.filter(appliesTo)), inOwnTypes(clue)),
  );
}

export class Trail {
  readonly #findings = new Map<string, Finding>();
  /** By feature, the clues that it passes on, and their size. */
  readonly #passed = new Map<string, { readonly clues: readonly Clue[]; readonly size: number }>();

  private constructor(
    private readonly operation: Operation,
    private readonly start: Heir,
    private readonly condition: Expr,
  ) {}

  /** `condition` is on the first of `heirs`. The findings are in their order. */
  static async follow(operation: Operation, heirs: readonly Heir[], condition: Expr): Promise<Finding[]> {
    const trail = new Trail(operation, present(heirs[0]), condition);
    // One pass does it, unless old definitions make a cycle.
    const due = new Set(heirs);
    for (let heir = heirs[0]; heir; heir = heirs.find((it) => due.has(it))) {
      const { key } = heir;
      due.delete(heir);
      if (!(await trail.#visit(heir))) continue;
      for (const it of heirs) if (it.links.some(({ dep }) => dep.feature === key)) due.add(it);
    }
    return heirs.map(({ key }) => present(trail.#findings.get(key)));
  }

  async #keysOf(rows: Plan, names: readonly string[]): Promise<Clue> {
    return { names, keys: (await this.operation.materialize(distinct(rows, names))).plan };
  }

  /** The purge's filter, and the IDs of the samples that have a row that meets it. */
  async #firstLeads(table: FeatureTable): Promise<Lead[]> {
    const { condition } = this;
    const matching = (from: FeatureTable): Plan => from.scan({ ...EVERY_ROW, condition });
    const names = [...new Set(columnsIn(condition))];
    const sources = names.map((name) => column(table, name));
    const leads: Lead[] = [{ clue: await this.#keysOf(matching(table), table.shape.keys), appliesTo: always }];
    if (names.every(isUserColumn)) leads.push({ clue: { names, sources, condition }, appliesTo: always });
    for (const it of table.partitions()) {
      if (it.shape === table.shape) continue;
      leads.push({
        clue: await this.#keysOf(matching(it.withColumns(table.columns)), it.shape.keys),
        appliesTo: (version) => version === it.version,
      });
    }
    return leads;
  }

  async #leadsOver(link: Link): Promise<Lead[]> {
    const { dep, tie, inputIds, appliesTo } = link;
    const clues = (this.#passed.get(dep.feature)?.clues ?? []).flatMap((clue) => across(clue, link) ?? []);
    const doomed = this.#findings.get(dep.feature)?.own;
    const rows = doomed && doomed.count > 0 && depView(dep, doomed.rows());
    if (rows && tie.every((name) => hasColumn(rows, name))) {
      const spreads = link.spreads && inputIds.every((name) => hasColumn(rows, name));
      const fellows = spreads && match("semi", depView(dep, doomed.table.scan(EVERY_ROW)), rows, inputIds, true);
      clues.push(await this.#keysOf(fellows || rows, tie));
    }
    return clues.map((clue) => ({ clue, appliesTo }));
  }

  /** One clue for each set of columns, so that their number does not grow with the number of paths. */
  async #passOn(key: string, leads: readonly Lead[], rows: number): Promise<boolean> {
    const alike = new Map<string, Clue[]>();
    for (const { clue } of leads) {
      const name = JSON.stringify("keys" in clue ? ["keys", clue.names.toSorted()] : ["filter", clue.names]);
      alike.set(name, [...(alike.get(name) ?? []), clue]);
    }
    const clues: Clue[] = [];
    let size = rows + alike.size;
    for (const group of alike.values()) {
      const first = present(group[0]);
      const all = group.flatMap((clue) => ("keys" in clue ? [clue.keys] : []));
      const merged = all.length > 0 ? await this.operation.materialize(distinct(union(all))) : undefined;
      size += merged?.rows ?? 0;
      clues.push(merged ? { names: first.names, keys: merged.plan } : first);
    }
    const grew = size > (this.#passed.get(key)?.size ?? 0);
    this.#passed.set(key, { clues, size });
    return grew;
  }

  /** A key's current rows go or stay together: with some left, it would count as computed. */
  async #settle(
    heir: Heir,
    table: FeatureTable,
    leads: readonly Lead[],
  ): Promise<Pick<Finding, "own" | "staleGroups">> {
    const { operation } = this;
    const graph = operation.store.graph();
    const tied = await Doomed.of(operation, table, fitting(table, table.scan(EVERY_ROW), leads));
    const spec = graph.has(heir.key) ? graph.get(heir.key).spec : undefined;
    const compared = heir.sides.done.keys;
    if (!spec || spec.isRoot || !compared.every((name) => hasColumn(table, name)))
      return { own: tied, staleGroups: undefined };

    const current = table.at(graph.featureVersion(spec));
    const done = new FeatureTable(operation.snapshot, heir.sides.done, current.version);
    const markers = done.scan({ condition: compare("=", column(done, PROVENANCE), text(PURGED)) });
    const touched = [tied.among(current.scan()), ...fitting(done, markers, leads)].map((it) => select(it, compared));
    const keys = await operation.materialize(distinct(union(touched)));
    if (keys.rows === 0) return { own: tied, staleGroups: undefined };

    const live = current.scan({ among: { keys: keys.plan, names: compared } });
    const stored = (await operation.materialize(select(live, [...compared, ...rowColumns(table), PROVENANCE]))).plan;
    const question = questionOf(operation.store, spec, {});
    const doomedIn = (feature: string): Doomed | undefined => this.#findings.get(feature)?.own;
    const { spared, expected } = await survivorsAmong(operation, question, doomedIn, keys.plan, stored);
    const staying = match("semi", stored, spared, compared);
    const own = await Doomed.of(operation, table, [
      match("anti", tied.marks.plan, staying, rowColumns(table), true),
      match("anti", stored, spared, compared),
    ]);
    const stale = hasGroups(spec) ? match("anti", distinct(expected, compared), spared, compared) : empty([]);
    return { own, staleGroups: await operation.materialize(stale) };
  }

  /** Resolves to whether it found more than before. */
  async #visit(heir: Heir): Promise<boolean> {
    const { operation } = this;
    const isStart = heir === this.start;
    const table = new FeatureTable(operation.snapshot, heir.shape, undefined);
    const leads = isStart ? await this.#firstLeads(table) : [];
    for (const link of heir.links) leads.push(...(await this.#leadsOver(link)));
    const suspects = (from: FeatureTable, rows: Plan): Plan[] => [
      ...fitting(from, rows, leads),
      ...(isStart && from.shape === heir.shape ? [filter(rows, this.condition)] : []),
    ];
    const { own, staleGroups } = isStart
      ? { own: await Doomed.of(operation, table, suspects(table, table.scan(EVERY_ROW))), staleGroups: undefined }
      : await this.#settle(heir, table, leads);

    const sides: Doomed[] = [];
    for (const shape of Object.values(heir.sides)) {
      const side = new FeatureTable(operation.snapshot, shape, undefined);
      const rows = side.scan(EVERY_ROW);
      const names: readonly string[] = shape.keys;
      const same = names.every((name) => hasColumn(table, name))
        ? fitting(side, rows, [{ clue: { names, keys: own.rows() }, appliesTo: always }])
        : [];
      sides.push(await Doomed.of(operation, side, side.hasRows ? [...suspects(side, rows), ...same] : []));
    }
    this.#findings.set(heir.key, { heir, own, sides, staleGroups, suspects });
    return this.#passOn(heir.key, leads, own.count);
  }
}
