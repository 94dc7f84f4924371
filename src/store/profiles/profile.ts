/** How users describe profiles, and the choice of one. */

import { z } from "zod";
import { LONGEST_TIMER_MS, options } from "../../model/arguments.js";
import { MetaxyError, messageOf } from "../../model/errors.js";
import { keyOf } from "../../model/keys.js";
import { show, suggest } from "../../model/text.js";
import type { Parsed } from "../../plan/bind.js";
import { type Filters, parseFilters } from "../../plan/filter.js";

/** At most `maxQueries` queries may start within any `intervalMs`, in one process. */
export interface Quota {
  readonly maxQueries: number;
  readonly intervalMs: number;
}

/** What a store that is opened under a profile may do and see. By default, nothing is restricted. */
export interface ProfileSettings {
  /** Opens the store with mode `"r"`, whatever was asked. A profile that has row filters is always read-only. */
  readonly readOnly?: boolean | undefined;
  /** The workload of every call. Naming another is refused. */
  readonly workload?: string | undefined;
  /** How long the store may work on one query. The time that you take over its rows does not count. */
  readonly maxTimeMs?: number | undefined;
  /** How much one query may add to the memory of this process, and use on a ClickHouse server. */
  readonly maxMemoryBytes?: number | undefined;
  /** A larger result is an error. It is never cut short in silence. */
  readonly maxResultRows?: number | undefined;
  readonly quota?: Quota | undefined;
  /** By feature key, the rows that can be seen. A filter says nothing about other features, downstream ones included. */
  readonly rowFilters?: Readonly<Record<string, Filters>> | undefined;
}

export const profileName = z
  .string()
  .regex(/^[A-Za-z][\w-]{0,99}$/, 'A profile name starts with a letter, and holds letters, digits, "_" and "-".');

const filtersForm = z.custom<Filters>().superRefine((given, context) => {
  try {
    // Elsewhere undefined means no filter. Here it is more likely a slip, which would show every row.
    parseFilters(given ?? null);
  } catch (error) {
    context.addIssue({ code: "custom", message: messageOf(error) });
  }
});

export const profileForm = options({
  readOnly: z.boolean().optional(),
  workload: z.string().optional(),
  maxTimeMs: z.number().positive().max(LONGEST_TIMER_MS).optional(),
  maxMemoryBytes: z.int().positive().optional(),
  maxResultRows: z.int().positive().optional(),
  quota: options({ maxQueries: z.int().positive(), intervalMs: z.number().positive() }).optional(),
  rowFilters: z.record(z.string(), filtersForm).default({}),
}).refine(({ readOnly, rowFilters }) => readOnly !== false || Object.keys(rowFilters).length === 0, {
  path: ["readOnly"],
  error: "A profile with row filters cannot write, since it would act on part of the rows. Leave this out.",
});

/** The profile that a store was opened under. */
export interface Profile extends Omit<ProfileSettings, "readOnly" | "rowFilters"> {
  readonly name: string;
  readonly readOnly: boolean;
  /** By feature key. None is empty. */
  readonly rowFilters: ReadonlyMap<string, readonly Parsed[]>;
}

export function chooseProfile(
  profiles: Readonly<Record<string, z.output<typeof profileForm>>>,
  name: string,
  owner = "The store",
): Profile {
  const settings = Object.hasOwn(profiles, name) ? profiles[name] : undefined;
  if (!settings) {
    const remedy = suggest(name, Object.keys(profiles)) || " Define it under the store's profiles.";
    throw new MetaxyError("UNKNOWN_PROFILE", `${owner} has no profile ${show(name)}.${remedy}`);
  }
  const rowFilters = Object.entries(settings.rowFilters).map(([key, it]) => [keyOf(key), parseFilters(it)] as const);
  return {
    ...settings,
    name,
    readOnly: settings.readOnly ?? rowFilters.length > 0,
    rowFilters: new Map(rowFilters.filter(([, filters]) => filters.length > 0)),
  };
}

export const filtersRows = (profile: Profile): boolean => profile.rowFilters.size > 0;

export function notAllowed({ name }: Profile, action: string, reason: string): MetaxyError {
  const problem = `Cannot ${action} under the profile ${show(name)}: ${reason}.`;
  return new MetaxyError("NOT_ALLOWED", `${problem} Use another profile, or none.`);
}

/** Throws if the profile fixes another workload than the one named. */
export function workloadUnder(profile: Profile, named: string | undefined): string | undefined {
  const { workload = named } = profile;
  if (workload === (named ?? workload)) return workload;
  throw notAllowed(profile, `use the workload ${show(named)}`, `it runs everything under ${show(workload)}`);
}
