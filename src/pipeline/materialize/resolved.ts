/** The start of a run: what the store needed at one commit. All that the run removes later is checked again first. */
import { MetaxyError } from "../../model/errors.js";
import type { Plan } from "../../plan/plan.js";
import { Operation } from "../../store/operation.js";
import { resolveIn } from "../../store/resolve.js";
import { forRun, type Question, questionOf } from "../../store/resolve-options.js";
import { type Outstanding, plansOf } from "../outstanding.js";
import type { Job } from "./job.js";
import { findRelisted, type Relisted } from "./listed-columns.js";
import { type Listing, list } from "./listing.js";
import { keepMemberships, type Memberships } from "./memberships.js";

export interface Resolved extends AsyncDisposable {
  readonly question: Question;
  /** The commit that the resolve saw. */
  readonly commit: number;
  /** Whether the feature version had been written by then. */
  readonly hasRows: boolean;
  /** What of the increment passes the run's filters. */
  readonly outstanding: Outstanding;
  /** The inputs without a row, also the listed ones that the filters leave out. */
  readonly unstored: Plan;
  /** For an aggregation. */
  readonly memberships: Memberships | undefined;
  /** For a root. */
  readonly listing: Listing | undefined;
  readonly relisted: Relisted | undefined;
}

function dependentOptions({ settings, action }: Job): object {
  const { samples, filters, globalFilters, targetFilters } = settings;
  if (samples === undefined) return { filters, globalFilters, targetFilters };
  throw new MetaxyError("INVALID_ARGUMENT", `${action}: it has deps, which give it its inputs. Leave out \`samples\`.`);
}

export async function resolveJob(job: Job): Promise<Resolved> {
  const { store, spec, settings, signal } = job;
  const listing = spec.isRoot ? await list(job) : undefined;
  const { stalenessPredicates } = settings;
  const options = { ...(listing?.options ?? dependentOptions(job)), stalenessPredicates, signal };
  const question = forRun(questionOf(store.context, spec.key, options));
  return Operation.run(store.context, { ...question.request, tables: job.tables }, async (operation) => {
    const { increment, expected, diff } = await resolveIn(operation, question);
    try {
      const all = await plansOf(increment);
      job.inputKeys = { columns: all.new.columns.filter(({ name }) => job.keys.includes(name)) };
      const passing = (rows: Plan): Plan => listing?.passing(rows) ?? rows;
      return {
        question,
        commit: operation.snapshot.commit,
        hasRows: job.table(operation).hasRows,
        outstanding: { new: passing(all.new), stale: passing(all.stale), orphaned: passing(all.orphaned) },
        unstored: all.new,
        memberships: await keepMemberships(job, operation, diff),
        listing,
        relisted: listing && (await findRelisted(job, operation, listing, { listed: expected, stale: all.stale })),
        [Symbol.asyncDispose]: (): Promise<void> => increment.close(),
      };
    } catch (error) {
      await increment.close();
      throw error;
    }
  });
}
