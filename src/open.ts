/** The one place that names the backends. */
import { z } from "zod";
import { type ClickHouseStoreOptions, clickhouseShape } from "../integrations/clickhouse/options.js";
import { type DuckDBStoreOptions, duckdbShape } from "../integrations/duckdb/options.js";
import type { SqlDriver } from "../integrations/sql-store/driver.js";
import { sqlStoreShape } from "../integrations/sql-store/options.js";
import { NativeBackend } from "./mergetree/backend.js";
import type { Disk } from "./mergetree/disk.js";
import { DEFAULT_WORKLOAD, MERGE_WORKLOAD } from "./mergetree/scheduler/workload-tree.js";
import { check, options, unchecked } from "./model/arguments.js";
import { MetaxyError } from "./model/errors.js";
import { FeatureGraph } from "./model/graph.js";
import { showAll } from "./model/text.js";
import { HASH_ALGORITHMS, type HashAlgorithm, type HashSettings } from "./plan/expr.js";
import { type OnSchemaChange, SCHEMA_CHANGE_POLICIES } from "./plan/schema-change.js";
import type { Backend } from "./store/backend.js";
import { StoreContext } from "./store/context.js";
import { MetadataStore } from "./store/metadata-store.js";
import { governed } from "./store/profiles/governed-backend.js";
import { chooseProfile, type ProfileSettings, profileForm, profileName } from "./store/profiles/profile.js";
import { type QueryCacheOptions, queryCacheForm } from "./store/query/options.js";
import { type WorkloadSettings, workloadForm, workloadName } from "./store/workload.js";

/** What every kind of store takes. */
export interface CommonStoreOptions {
  /** By default, the graph that is active at each call. */
  readonly graph?: FeatureGraph | undefined;
  /** `"w"` by default. With `"r"`, the store must exist and no row can be changed. */
  readonly mode?: "r" | "w" | undefined;
  /** By default that of the fallbacks or of an existing native store, else `xxhash64`. */
  readonly hashAlgorithm?: HashAlgorithm | undefined;
  /** Open stores to read a feature from, in order, when this one has no rows at its version. You close them. */
  readonly fallbackStores?: readonly MetadataStore[] | undefined;
  /** `"append"` by default. */
  readonly onSchemaChange?: OnSchemaChange | undefined;
  /** Recorded in every row that a write gives no other. */
  readonly materializationId?: string | undefined;
  /** What `getStoreMetadata` calls the store. */
  readonly name?: string | undefined;
  /** The profiles that `profile` chooses from, by name. */
  readonly profiles?: Readonly<Record<string, ProfileSettings>> | undefined;
  /** The profile to apply, to this store and to what it reads from its fallbacks. By default, none. */
  readonly profile?: string | undefined;
}

/** What `openStore` takes for the native store. */
export interface NativeStoreOptions extends CommonStoreOptions {
  readonly type: "native";
  /** A folder, or `":memory:"` for a store that is thrown away on close. */
  readonly path: string;
  /** Merge parts and clean up after commits, without being asked. True by default. */
  readonly backgroundMerges?: boolean | undefined;
  /** With this many parts at one feature version, a write first merges some. 32 by default. */
  readonly partsToDelayWrite?: number | undefined;
  /** With this many, a write is refused. 1,000 by default. */
  readonly partsToRefuseWrite?: number | undefined;
  /** How long a replaced part stays on disk for the readers of other processes. One hour by default. */
  readonly gracePeriodMs?: number | undefined;
  /** The most that cached states and results may take in memory. 256 MiB by default. */
  readonly cacheMemoryBytes?: number | undefined;
  /** The most that they may take under `cache/`. 1 GiB by default. */
  readonly cacheDiskBytes?: number | undefined;
  /** Which results of `sql` and `aggregate` are cached. False caches none. */
  readonly queryCache?: boolean | QueryCacheOptions | undefined;
  /** Workloads to create or replace, by name. */
  readonly workloads?: Readonly<Record<string, WorkloadSettings>> | undefined;
  /** Whether reads and writes are scheduled as two resources, which is the default, or as one. */
  readonly resources?: "separate" | "shared" | undefined;
  /** The workload of calls that name none. `"default"` by default. */
  readonly workload?: string | undefined;
  /** The workload of merges. `"merges"` by default. */
  readonly mergeWorkload?: string | undefined;
  /** The workload of hard deletes, vacuums and repairs that name none. By default, `workload`. */
  readonly mutationWorkload?: string | undefined;
  /** Large work is cut into requests of about this size. By default 4 MiB per core once a workload is set, else 16. */
  readonly sliceBytes?: number | undefined;
  /** @internal */
  readonly disk?: Disk | undefined;
}

/** What `openStore` takes. */
export type StoreOptions = NativeStoreOptions | DuckDBStoreOptions | ClickHouseStoreOptions;

const commonShape = {
  graph: z
    .custom<FeatureGraph>((graph) => graph instanceof Object && "featureVersion" in graph, "Expected a FeatureGraph.")
    .optional(),
  mode: z.enum(["r", "w"]).default("w"),
  hashAlgorithm: z.enum(HASH_ALGORITHMS).optional(),
  fallbackStores: z
    .array(z.instanceof(MetadataStore, { error: "Expected an open store. Await openStore() first." }))
    .default([]),
  onSchemaChange: z.enum(SCHEMA_CHANGE_POLICIES).default("append"),
  materializationId: z.string().optional(),
  name: z.string().optional(),
  profiles: z.record(profileName, profileForm).default({}),
  profile: z.string().optional(),
};

const nativeForm = options({
  type: z.literal("native"),
  path: z
    .string()
    .min(1)
    .refine((path) => !path.includes("\0") && !/^\w{2,}:\/\//.test(path), "Expected a local folder."),
  ...commonShape,
  backgroundMerges: z.boolean().default(true),
  partsToDelayWrite: z.int().min(2).default(32),
  partsToRefuseWrite: z.int().min(2).default(1000),
  gracePeriodMs: z.number().min(0).default(3_600_000),
  cacheMemoryBytes: z
    .number()
    .min(0)
    .default(2 ** 28),
  cacheDiskBytes: z
    .number()
    .min(0)
    .default(2 ** 30),
  queryCache: queryCacheForm,
  workloads: z.record(workloadName, workloadForm).default({}),
  resources: z.enum(["separate", "shared"]).optional(),
  workload: z.string().default(DEFAULT_WORKLOAD),
  mergeWorkload: z.string().default(MERGE_WORKLOAD),
  mutationWorkload: z.string().optional(),
  sliceBytes: z
    .int()
    .min(2 ** 16)
    .optional(),
  disk: unchecked<Disk>(),
});

const sqlShape = { ...commonShape, ...sqlStoreShape };
const duckdbForm = options({ type: z.literal("duckdb"), ...duckdbShape, ...sqlShape });
const clickhouseForm = options({ type: z.literal("clickhouse"), ...clickhouseShape, ...sqlShape });

const FORMS = [nativeForm, duckdbForm, clickhouseForm] as const;
const TYPES = FORMS.map(({ shape }) => shape.type.value);
const anyForm = z.discriminatedUnion("type", FORMS, `Expected one of ${showAll(TYPES)}.`);
type SqlSettings = Exclude<z.output<typeof anyForm>, { type: "native" }>;

/** The form of one type of store's options, or undefined for an unknown type. @internal */
export function storeForm(type: string): z.ZodType<z.output<typeof anyForm>> | undefined {
  return FORMS.find(({ shape }) => shape.type.value === type);
}

async function openDriver(settings: SqlSettings): Promise<SqlDriver> {
  switch (settings.type) {
    case "duckdb":
      return (await import("../integrations/duckdb/driver.js")).openDuckDBDriver(settings);
    case "clickhouse":
      return (await import("../integrations/clickhouse/driver.js")).openClickHouseDriver(settings);
  }
}

async function openSqlBackend(settings: SqlSettings, hash: HashSettings): Promise<Backend> {
  const { SqlBackend } = await import("../integrations/sql-store/backend.js");
  return new SqlBackend(await openDriver(settings), { ...settings, hash });
}

function refuseOtherHashes(fallbacks: readonly StoreContext[], { algorithm, length }: HashSettings): void {
  const other = fallbacks.find(({ backend: { hash } }) => hash.algorithm !== algorithm || hash.length !== length);
  if (!other) return;
  const { hash } = other.backend;
  throw new MetaxyError(
    "HASH_SETTINGS_MISMATCH",
    `Cannot fall back on ${other.display}: it uses ${hash.algorithm} cut to ${hash.length} characters, not ${algorithm} ` +
      `cut to ${length}. Give every store in the chain the same hash_algorithm and hash_truncation_length.`,
  );
}

/** Opens a store, and creates it if there is none. */
export async function openStore(options: StoreOptions): Promise<MetadataStore> {
  const settings = check(anyForm, options, "options of openStore");
  const { graph, name, materializationId, onSchemaChange } = settings;
  const profile = settings.profile === undefined ? undefined : chooseProfile(settings.profiles, settings.profile);
  const mode = profile?.readOnly ? "r" : settings.mode;
  const graphNow = (): FeatureGraph => graph ?? FeatureGraph.active();
  const fallbacks = settings.fallbackStores.map(({ context }) =>
    profile ? context.servingProfile(profile, graphNow) : context,
  );
  const length = graphNow().hashTruncationLength;
  const algorithm = settings.hashAlgorithm ?? fallbacks[0]?.backend.hash.algorithm;
  if (algorithm) refuseOtherHashes(fallbacks, { algorithm, length });
  const backend =
    settings.type === "native"
      ? await NativeBackend.open(settings.path, { mode, algorithm, length }, settings, settings.disk)
      : await openSqlBackend({ ...settings, mode }, { algorithm: algorithm ?? "xxhash64", length });
  const queryCache = settings.type === "native" ? settings.queryCache : null;
  const own = { name, mode, graph, fallbacks, materializationId, onSchemaChange, queryCache, profile };
  if (!profile) return new MetadataStore(new StoreContext(backend, own));
  try {
    if (profile.workload !== undefined) backend.requireWorkload(profile.workload);
  } catch (error) {
    await backend.close();
    throw error;
  }
  return new MetadataStore(new StoreContext(governed(backend, profile, graphNow, "first"), own));
}
