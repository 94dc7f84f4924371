/**
 * Resolves a root against its listing.
 *
 * A filter on a column that can change is applied only afterwards. Applied before, it would drop a sample whose value has
 * changed and keep its stored row, and the sample would look as if it had gone.
 */
import type { Rows } from "../../frame/load-rows.js";
import { NULL } from "../../model/data-type.js";
import { MetaxyError } from "../../model/errors.js";
import type { Sample } from "../../model/feature-types.js";
import { entriesByFeature } from "../../model/keys.js";
import { show } from "../../model/text.js";
import type { Parsed } from "../../plan/bind.js";
import { type Expr, isTrue, not, or } from "../../plan/expr.js";
import { bindFilters, type Filter, parseFilters } from "../../plan/filter.js";
import { filter, isEmpty, type Plan } from "../../plan/plan.js";
import type { Increment } from "../../store/increment.js";
import { fits, listOf, type Outstanding, plansOf } from "../outstanding.js";
import type { Job } from "./job.js";
import type { ListingContext } from "./options.js";

export interface Listed {
  readonly increment: Increment<unknown, unknown>;
  /** What of the increment passes the run's filters. */
  outstanding(): Promise<Outstanding>;
  /** Those of some stored rows that the listing would have named. None, if they lack a column that it takes to tell. */
  covered(rows: Plan): Plan | undefined;
}

function ownFilters({ settings, graph, definition }: Job): Filter[] {
  const byFeature = entriesByFeature(settings.filters ?? {}, "filters of materialize");
  const own = byFeature.filter(([owner]) => graph.get(owner) === definition).map(([, filters]) => filters);
  return [settings.globalFilters, settings.targetFilters, ...own].flatMap(listOf);
}

async function samplesOf({ settings: { samples }, context, action }: Job, unseen: unknown[]): Promise<unknown> {
  const listing: ListingContext = {
    ...context,
    unseen(filters) {
      // Parsed now, so that a mistake is reported from where it was made.
      parseFilters(filters);
      unseen.push(listOf(filters));
    },
  };
  const listed: unknown = typeof samples === "function" ? await samples(listing) : samples;
  if (listed !== undefined) return listed;
  const problem = samples ? "its `samples` function returned nothing" : "it is a root, so only you know its samples";
  throw new MetaxyError(
    "INVALID_ARGUMENT",
    `${action}: ${problem}. Give \`samples\`: rows with the ID columns and metaxy_provenance_by_field.`,
  );
}

export async function resolveRoot(job: Job): Promise<Listed> {
  const { spec, settings, signal } = job;
  const filters = ownFilters(job);
  const ids = spec.idColumns.map((name) => ({ name, type: NULL }));
  const unseen: unknown[] = [];
  const increment = await job.store.resolveUpdate(spec.key, {
    samples: (await samplesOf(job, unseen)) as Rows<Sample<string>>,
    targetFilters: filters.filter((it) => fits(it, ids)),
    stalenessPredicates: settings.stalenessPredicates,
    signal,
  });
  const bound = (parsed: readonly Parsed[], rows: Plan): Expr =>
    bindFilters(parsed, rows.columns, `The list of samples of ${show(spec.key)}`);
  const passing = (rows: Plan): Plan => (isEmpty(rows) ? rows : filter(rows, bound(parseFilters(filters), rows)));
  return {
    increment,
    async outstanding() {
      const all = await plansOf(increment);
      return { new: passing(all.new), stale: passing(all.stale), orphaned: passing(all.orphaned) };
    },
    covered(rows) {
      if (![filters, ...unseen].every((it) => fits(it, rows.columns))) return undefined;
      return filter(passing(rows), not(or(unseen.map((it) => isTrue(bound(parseFilters(it), rows))))));
    },
  };
}
