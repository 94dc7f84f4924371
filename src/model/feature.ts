import { z } from "zod";
import { check, isPlainObject } from "./arguments.js";
import type { ColumnSchemas } from "./declared-columns.js";
import { type Declaration, isFeatureClass, projectName } from "./definition.js";
import { MetaxyError } from "./errors.js";
import type {
  CheckedConfig,
  FeatureConfig,
  FeatureShape,
  Flatten,
  ShapeOfConfig,
  UntypedRow,
} from "./feature-types.js";
import { FeatureGraph } from "./graph.js";
import { changesValues, isAbsent, outputSchema } from "./output-schema.js";
import { attachStoredValues, CARRIERS, isUnedited, markAsParsed } from "./parsed-row.js";
import { FeatureSpec } from "./spec.js";
import { show } from "./text.js";
import { sizeProblem } from "./value-size.js";

/** A class made by `BaseFeature`. An instance is one validated row of the feature's own columns. */
export interface FeatureClass<Shape extends FeatureShape = FeatureShape, Key extends string = string> {
  new (row: Shape["input"]): Flatten<Shape["output"]>;
  readonly key: Key;
  readonly spec: FeatureSpec;
  readonly columns: ColumnSchemas | undefined;
  /** The project that the class names itself, if any. */
  readonly project: string | undefined;
  /** For the compiler only. */
  readonly "~shape": Shape;
}

const classSettings = z.object({
  project: projectName.optional(),
  columns: z
    .custom<ColumnSchemas>(
      isPlainObject,
      "Expected an object with a zod schema per column. Of a z.object, give its .shape.",
    )
    .optional(),
});

/** Fills an instance with the parsed row. No value is parsed twice, here or when the instance is written. */
function construct(instance: object, row: unknown, key: string, columns: ColumnSchemas): void {
  const changing = Object.entries(columns).filter(([, schema]) => changesValues(schema));
  const given = Object(row) as UntypedRow;
  const outputs = changing
    .filter(([name]) => !isAbsent(given[name]) && isUnedited(given, key, name))
    .map(([name, schema]) => [name, outputSchema(schema)] as const);
  const schema = z.looseObject({ ...columns, ...Object.fromEntries(outputs) });
  const problem = sizeProblem(row, schema);
  if (problem) throw new MetaxyError("INVALID_ROW", `Invalid row of ${show(key)}: ${problem}`);
  const parsed: UntypedRow = check(schema, row, `row of ${show(key)}`, "INVALID_ROW");
  if (changing.length > 0) {
    // The caller may share one object of versions among many rows.
    for (const name of CARRIERS) if (isPlainObject(parsed[name])) parsed[name] = { ...parsed[name] };
    const names = changing.map(([name]) => name);
    attachStoredValues(instance, markAsParsed(parsed, key, names));
  }
  Object.assign(instance, parsed);
}

/**
 * Declares a feature and adds it to the active graph.
 *
 * @example
 * class Video extends BaseFeature({
 *   key: "raw/video",
 *   idColumns: ["video_id"],
 *   fields: ["audio", "frames"],
 *   columns: { video_id: z.string(), path: z.string() },
 * }) {}
 */
export function BaseFeature<const Config extends FeatureConfig & CheckedConfig<Config>>(
  config: Config,
): FeatureClass<ShapeOfConfig<Config>, Config["key"] extends string ? Config["key"] : string>;
export function BaseFeature(config: FeatureConfig): unknown {
  if (!isPlainObject(config)) {
    throw new MetaxyError("INVALID_DEFINITION", `BaseFeature takes { key, idColumns, … }, not ${show(config)}.`);
  }
  const { columns, project, ...specInput } = config;
  const spec = new FeatureSpec(specInput);
  check(classSettings, { columns, project }, `feature ${show(spec.key)}`, "INVALID_DEFINITION");

  class Feature {
    static readonly key: string = spec.key;
    static readonly spec: FeatureSpec = spec;
    static readonly columns: ColumnSchemas | undefined = columns;
    static readonly project: string | undefined = project;
    static readonly upstreamClasses: readonly Declaration[] = (config.deps ?? [])
      .map((dep: unknown) => (isPlainObject(dep) ? dep.feature : dep))
      .filter(isFeatureClass);

    constructor(row: unknown) {
      construct(this, row, spec.key, columns ?? {});
    }
  }
  FeatureGraph.active().add(Feature);
  return Feature;
}
