/**
 * A root's listing of its samples.
 *
 * A filter on a column that can change is applied only after the resolve. Applied before, it would drop a sample whose value has
 * changed and keep its stored row, and the sample would look as if it had gone.
 */
import { NULL } from "../../model/data-type.js";
import { MetaxyError } from "../../model/errors.js";
import { entriesByFeature } from "../../model/keys.js";
import { show } from "../../model/text.js";
import type { Parsed } from "../../plan/bind.js";
import { type Expr, isTrue, not, or } from "../../plan/expr.js";
import { bindFilters, type Filter, parseFilters } from "../../plan/filter.js";
import { filter, isEmpty, type Plan } from "../../plan/plan.js";
import { fits, listOf } from "../outstanding.js";
import type { Job } from "./job.js";
import type { ListingContext } from "./options.js";

export interface Listing {
  /** The store's last commit before the listing began. It says nothing about a sample that was written later. */
  readonly began: number;
  /** What to resolve it with. */
  readonly options: { readonly samples: unknown; readonly targetFilters: readonly Filter[] };
  /** Those of some samples or stored rows that pass the run's filters. */
  passing(rows: Plan): Plan;
  /**
   * Those of some stored rows that the listing would have named. None, if they lack a column that it takes to tell. A row
   * for which `unseen` comes out as null is among them, but not `"surely"`.
   */
  covered(rows: Plan, certainty?: "surely"): Plan | undefined;
  /** Whether it has every sample: no filter narrows it, and nothing was unseen. */
  isWhole(): boolean;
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

export async function list(job: Job): Promise<Listing> {
  const { spec } = job;
  const filters = ownFilters(job);
  const ids = spec.idColumns.map((name) => ({ name, type: NULL }));
  const unseen: unknown[] = [];
  const began = await job.glance(async ({ commit }) => commit);
  const options = { samples: await samplesOf(job, unseen), targetFilters: filters.filter((it) => fits(it, ids)) };
  const bound = (parsed: readonly Parsed[], rows: Plan): Expr =>
    bindFilters(parsed, rows.columns, `The list of samples of ${show(spec.key)}`);
  const passing = (rows: Plan): Plan => (isEmpty(rows) ? rows : filter(rows, bound(parseFilters(filters), rows)));
  return {
    began,
    options,
    passing,
    isWhole: () => filters.length + unseen.length === 0,
    covered(rows, certainty) {
      if (![filters, ...unseen].every((it) => fits(it, rows.columns))) return undefined;
      const isUnseen = or(unseen.map((it) => bound(parseFilters(it), rows)));
      return filter(passing(rows), not(certainty ? isUnseen : isTrue(isUnseen)));
    },
  };
}
