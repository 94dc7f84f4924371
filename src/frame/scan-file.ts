import { resolve } from "node:path";
import { z } from "zod";
import { embeddedExecutor } from "../engine/executor.js";
import type { Relation } from "../engine/relation.js";
import { check, options, unchecked } from "../model/arguments.js";
import { declareColumns } from "../model/declared-columns.js";
import type { FeatureClass } from "../model/feature.js";
import type { Flatten, UntypedRow } from "../model/feature-types.js";
import { FeatureGraph } from "../model/graph.js";
import type { FeatureRef } from "../model/keys.js";
import { show } from "../model/text.js";
import { bindFilters } from "../plan/filter.js";
import { filter } from "../plan/plan.js";
import { type FileRequest, InputFile } from "./files/input-file.js";
import type { LoadedFile } from "./files/load-file.js";
import { type FileOptions, fileShape } from "./files/options.js";
import { parquetPlan } from "./files/parquet.js";
import { inputType } from "./files/row-reader.js";
import { Frame, type FrameSource, type OpenRows } from "./frame.js";
import type { RowRules } from "./load-objects.js";
import { TargetFeature } from "./stored-values.js";

/** What `scanFile` takes. */
export interface ScanOptions extends FileOptions {
  /** The feature whose schemas name, type and check the columns. A write or a resolve brings its own. */
  readonly feature?: FeatureRef | undefined;
}

type Opened = Pick<OpenRows, "plan" | "foreign" | "parsedBy" | "release">;

const scanForm = options({ ...fileShape, feature: unchecked<FeatureRef>() });
const NO_RULES: RowRules = { action: "", declared: [] };

/** @internal */
export function fileRequest(path: unknown, settings: FileOptions, call: string): FileRequest {
  const name = check(z.string().min(1), path, `path of ${call}`);
  return { name, path: resolve(name), options: settings };
}

/** The parsers are loaded by the first file that needs them. @internal */
export async function readFile(file: InputFile, expected: RowRules, checked?: RowRules): Promise<LoadedFile> {
  return (await import("./files/load-file.js")).loadFile(file, expected, checked);
}

function rulesOf(feature: FeatureRef): RowRules {
  const graph = FeatureGraph.active();
  // A class need not be in the active graph.
  if (typeof feature === "function") {
    const { spec, columns } = feature as FeatureClass;
    const declared = columns ? declareColumns(spec, columns) : [];
    return { ...NO_RULES, spec, declared, target: new TargetFeature(spec, graph) };
  }
  const { spec, declaredColumns } = graph.get(feature);
  return { ...NO_RULES, spec, declared: declaredColumns, target: new TargetFeature(spec, graph) };
}

/** Types without checks, for rows that a filter may yet drop and that meet their schemas afterwards. */
function typesOf({ declared, known }: RowRules): RowRules {
  const unchecking = declared.map((it) => ({ ...it, type: inputType(it), schema: z.unknown() }));
  return { ...NO_RULES, declared: unchecking, known, partial: true };
}

const opened = ({ relation }: LoadedFile): Opened => ({ plan: relation.plan, release: relation.release });

/** Whether the engine can read the file as it is. */
const isPlainParquet = ({ format, options: { versionFrom, normalize }, isKept }: InputFile): boolean =>
  format === "parquet" && isKept && !versionFrom && !normalize;

async function open(file: InputFile, own: RowRules | undefined, wanted: RowRules | undefined): Promise<Opened> {
  if (own) {
    const parsedBy = own.target && { key: own.target.key, declaredColumns: own.declared };
    return { ...opened(await readFile(file, own)), parsedBy };
  }
  if (isPlainParquet(file)) return { plan: await parquetPlan(file), foreign: true, release: () => undefined };
  if (!wanted) return opened(await readFile(file, NO_RULES));
  return opened(
    await readFile(file, { ...wanted, spec: undefined, target: undefined, partial: true }, typesOf(wanted)),
  );
}

/**
 * The rows of a CSV, TSV, JSON, JSON Lines or Parquet file, read anew each time they are asked for.
 *
 * The schemas of `feature`, or of the feature that the rows are written to, decide the types. A CSV cell that no schema
 * describes is a text.
 */
export function scanFile<F extends { readonly "~shape": { readonly output: object } }>(
  path: string,
  options: ScanOptions & { readonly feature: F },
): Frame<Flatten<F["~shape"]["output"] & UntypedRow>>;
/** The same without a feature class. `Row` gives the rows a type, which is not checked. */
export function scanFile<Row = UntypedRow>(path: string, options?: ScanOptions): Frame<Row>;
export function scanFile(path: string, options: ScanOptions = {}): Frame {
  const { feature, ...rest } = check(scanForm, options, "options of scanFile");
  const request = fileRequest(path, rest, "scanFile");
  const own = feature === undefined ? undefined : rulesOf(feature);
  const source: FrameSource = async (filters, { signal }, wanted) => {
    const rows = await InputFile.using(request, signal, (file) => open(file, own, wanted));
    try {
      const plan = filter(rows.plan, bindFilters(filters, rows.plan.columns, `The file ${show(path)}`));
      return { ...rows, plan, executor: embeddedExecutor(signal) };
    } catch (error) {
      rows.release();
      throw error;
    }
  };
  source.load = (rules, { signal }): Promise<Relation | undefined> =>
    InputFile.using(request, signal, async (file) => {
      const isForAnother = own !== undefined && own.spec?.key !== rules.spec?.key;
      if (isForAnother || (!own && isPlainParquet(file))) return undefined;
      return (await readFile(file, { ...rules, needsVersions: true })).relation;
    });
  return new Frame(source);
}
