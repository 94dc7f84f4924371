/** The files that show features to dbt: their tables as a source, and a model of each one's current rows. */
import { stringify } from "yaml";
import type { FeatureDefinition } from "../../src/model/definition.js";
import { MetaxyError } from "../../src/model/errors.js";
import type { FeatureGraph } from "../../src/model/graph.js";
import { DELETED_AT, FEATURE_VERSION } from "../../src/model/system-columns.js";
import { compareText, show } from "../../src/model/text.js";
import { type DescribedColumn, describedColumns } from "./columns.js";
import { headerOf } from "./header.js";
import { verbatim } from "./jinja.js";
import type { Warehouse } from "./warehouse.js";

export interface DbtExport {
  readonly graph: FeatureGraph;
  readonly warehouse: Warehouse;
  /** What dbt calls the source. It holds only letters, digits and "_". */
  readonly source: string;
}

/** dbt puts quotes around a column's name, but escapes nothing in it. */
const isQuotableByDbt = (name: string): boolean => !/["`\\]/.test(name);

const modelName = ({ source }: DbtExport, { spec }: FeatureDefinition): string => `stg_${source}__${spec.tableName}`;
const storedName = ({ warehouse }: DbtExport, { spec }: FeatureDefinition): string =>
  warehouse.tablePrefix + spec.tableName;

/** dbt reads YAML 1.1, in which `no` and `on` are not text. */
const yamlOf = (properties: object): string =>
  stringify({ version: 2, ...properties }, { version: "1.1", lineWidth: 0, aliasDuplicateObjects: false });

function modelSql({ graph, warehouse, source }: DbtExport, { spec }: FeatureDefinition): string {
  const latest = [
    `select ${warehouse.allColumns}`,
    `from {{ source('${source}', '${spec.tableName}') }}`,
    `where ${FEATURE_VERSION} = '${graph.featureVersion(spec)}'`,
    ...warehouse.latestPer(verbatim(spec.idColumns.map(warehouse.quote).join(", "))),
  ];
  const indented = latest.map((line) => `    ${line}\n`).join("");
  return `with latest as (\n${indented})\n\nselect * from latest where ${DELETED_AT} is null\n`;
}

function columnProperties({ name, description }: DescribedColumn): object {
  return { name: verbatim(name), description: description && verbatim(description) };
}

function tableProperties(exported: DbtExport, feature: FeatureDefinition): object {
  return {
    name: feature.spec.tableName,
    identifier: storedName(exported, feature),
    description: `Every row written for the feature ${feature.key}: all its versions, its history and its tombstones.`,
    columns: describedColumns(feature).map(columnProperties),
  };
}

/** The tests that no single column can carry. dbt does not render `column_name`, and takes an expression for it. */
function modelTests({ quote }: Warehouse, ids: readonly string[]): object[] {
  const unquotable = ids.filter((name) => !isQuotableByDbt(name));
  const notNull = unquotable.map((name) => ({ not_null: { column_name: quote(name) } }));
  if (ids.length === 1 && unquotable.length === 0) return notNull;
  return [...notNull, { unique: { column_name: `(${ids.map(quote).join(", ")})` } }];
}

function modelProperties(exported: DbtExport, feature: FeatureDefinition): object {
  const { key, description, idColumns, deps } = feature.spec;
  const tests = modelTests(exported.warehouse, idColumns);
  const idTests = { quote: true, data_tests: idColumns.length === 1 ? ["not_null", "unique"] : ["not_null"] };
  const metaxy = {
    feature: key,
    feature_version: exported.graph.featureVersion(key),
    project: verbatim(feature.project),
    deps: deps.map((dep) => dep.feature),
  };
  return {
    name: modelName(exported, feature),
    description: verbatim(description || `The current rows of the feature ${key}.`),
    config: { meta: { metaxy } },
    ...(tests.length > 0 && { data_tests: tests }),
    columns: describedColumns(feature).map((column) => ({
      ...columnProperties(column),
      ...(idColumns.includes(column.name) && isQuotableByDbt(column.name) && idTests),
    })),
  };
}

/** Built in the store's own schema, such a model would replace the table. */
function refuseReplacedTables(exported: DbtExport, features: readonly FeatureDefinition[]): void {
  const { graph } = exported;
  const models = new Set(features.map((feature) => modelName(exported, feature).toLowerCase()));
  const stored = graph.listFeatures({ onlyCurrentProject: false }).map((key) => storedName(exported, graph.get(key)));
  const taken = stored.find((name) => models.has(name.toLowerCase()));
  if (taken === undefined) return;
  throw new MetaxyError(
    "INVALID_ARGUMENT",
    `A model would be named ${show(taken)}, as a feature's table is, and dbt could replace that table. ` +
      "Choose another --source-name.",
  );
}

/** Each file's text, by its name. It depends on nothing but the definitions and the store's settings. */
export function dbtFiles(exported: DbtExport, keys: readonly string[]): Map<string, string> {
  const features = [...new Set(keys)].sort(compareText).map((key) => exported.graph.get(key));
  refuseReplacedTables(exported, features);
  const { database, schema } = exported.warehouse.namespace;
  const source = {
    name: exported.source,
    description: "The tables of a Metaxy store. Read a feature through its model, which picks the current rows.",
    database: database && verbatim(database),
    schema: verbatim(schema),
    quoting: { database: true, schema: true, identifier: true },
    tables: features.map((feature) => tableProperties(exported, feature)),
  };
  const files: (readonly [name: string, body: string])[] = [
    ["sources.yml", yamlOf({ sources: [source] })],
    ["models.yml", yamlOf({ models: features.map((feature) => modelProperties(exported, feature)) })],
    ...features.map((feature) => [`${modelName(exported, feature)}.sql`, modelSql(exported, feature)] as const),
  ];
  return new Map(files.map(([name, body]) => [name, headerOf(name) + body]));
}
