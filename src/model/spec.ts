import { z } from "zod";
import { check, isPlainObject, options, unchecked } from "./arguments.js";
import { recognizeAcrossCopies } from "./copies.js";
import { MetaxyError, messageOf } from "./errors.js";
import { copyJson, type JsonObject, parseExactJson } from "./exact-json.js";
import {
  depFromJson,
  depToJson,
  type FeatureDep,
  type FeatureDepInput,
  type FeatureDepJson,
  parseDep,
} from "./feature-dep.js";
import {
  type FieldInput,
  type FieldSpec,
  type FieldSpecJson,
  fieldFromJson,
  fieldToJson,
  parseField,
} from "./field-spec.js";
import {
  columnSuffix,
  type FeatureRef,
  type KeyInput,
  parseKey,
  SYSTEM_TABLE_PREFIX,
  structKey,
  tableName,
} from "./keys.js";
import { userColumnsProblem } from "./system-columns.js";
import { firstRepeated, show } from "./text.js";
import { sizeProblem } from "./value-size.js";

/** What `new FeatureSpec` takes. */
export interface FeatureSpecInput {
  readonly key: KeyInput;
  /** The columns that together identify a sample. */
  readonly idColumns: readonly string[];
  /** Upstream features. A feature with none is a root. */
  readonly deps?: readonly (FeatureRef | FeatureDepInput)[] | undefined;
  /** By default, one field named `default`. */
  readonly fields?: readonly (string | FieldInput)[] | undefined;
  readonly metadata?: JsonObject | undefined;
  readonly description?: string | null | undefined;
}

/** Python's serialized form of a spec. */
export interface FeatureSpecJson {
  readonly key: string;
  readonly id_columns: readonly string[];
  readonly deps: readonly FeatureDepJson[];
  readonly fields: readonly FieldSpecJson[];
  readonly metadata: JsonObject;
  readonly description: string | null;
}

const idColumns = z.array(z.string()).min(1, "List at least one ID column.");
const sharedShape = {
  key: unchecked(),
  deps: z.array(z.unknown()).default([]),
  fields: z.array(z.unknown()).min(1, "List at least one field, or leave `fields` out.").default([{}]),
  // Checked in place, because a copy would forget how its numbers were spelt.
  metadata: z
    .custom<JsonObject>(
      (value) => isPlainObject(value) && !sizeProblem(value) && z.json().safeParse(value).success,
      "Expected a JSON object.",
    )
    .optional(),
  description: z.string().nullable().default(null),
};
const specForm = options({ ...sharedShape, idColumns });
const jsonForm = options({ ...sharedShape, id_columns: idColumns });

function subjectOf(input: unknown): string {
  return isPlainObject(input) && input.key !== undefined ? `feature ${show(input.key)}` : "feature";
}

/** What a feature is, apart from its columns: key, IDs, deps and fields. */
export class FeatureSpec {
  readonly key: string;
  readonly idColumns: readonly string[];
  readonly deps: readonly FeatureDep[];
  readonly fields: readonly FieldSpec[];
  readonly metadata: JsonObject;
  readonly description: string | null;

  constructor(input: FeatureSpecInput) {
    const subject = subjectOf(input);
    const spec = check(specForm, input, subject, "INVALID_DEFINITION");
    this.key = parseKey(spec.key, "feature");
    this.idColumns = Object.freeze(spec.idColumns);
    this.deps = Object.freeze(spec.deps.map((dep) => parseDep(dep, `dep of ${subject}`)));
    this.fields = Object.freeze(spec.fields.map((field) => parseField(field, `field of ${subject}`)));
    this.metadata = copyJson(spec.metadata ?? {});
    this.description = spec.description;
    const problem = problemWith(this);
    if (problem) throw new MetaxyError("INVALID_DEFINITION", `Invalid ${subject}: ${problem}`);
    Object.freeze(this);
  }

  /** Reads Python's JSON form. Pass the text itself to keep `1.0` and `1` apart, as Python's hashes do. */
  static fromJSON(json: unknown): FeatureSpec {
    const value = typeof json === "string" ? parseSpecText(json) : json;
    const subject = subjectOf(value);
    const { id_columns, key, deps, fields, ...rest } = check(jsonForm, value, subject, "INVALID_DEFINITION");
    return new FeatureSpec({
      ...rest,
      key: parseKey(key, "feature"),
      idColumns: id_columns,
      deps: deps.map((dep) => depFromJson(dep, `dep of ${subject}`)),
      fields: fields.map((field) => fieldFromJson(field, `field of ${subject}`)),
    });
  }

  /** Python Metaxy's form, which `fromJSON` reads. */
  toJSON(): FeatureSpecJson {
    return {
      key: this.key,
      id_columns: [...this.idColumns],
      deps: this.deps.map(depToJson),
      fields: this.fields.map(fieldToJson),
      metadata: copyJson(this.metadata),
      description: this.description,
    };
  }

  /** The feature's name in a store and in SQL: its key with `__` for `/` and `_` for `-`. */
  get tableName(): string {
    return tableName(this.key);
  }

  /** Whether it has no deps. */
  get isRoot(): boolean {
    return this.deps.length === 0;
  }
}
recognizeAcrossCopies(FeatureSpec, "FeatureSpec");

function parseSpecText(text: string): unknown {
  try {
    return parseExactJson(text);
  } catch (cause) {
    throw new MetaxyError("INVALID_DEFINITION", `A feature spec is not valid JSON: ${messageOf(cause)}`, { cause });
  }
}

function problemWith(spec: FeatureSpec): string | undefined {
  if (spec.tableName.startsWith(SYSTEM_TABLE_PREFIX)) return 'keys under "metaxy-system" are reserved. Rename it.';
  const fields = firstRepeated(spec.fields, (field) => structKey(field.key))?.map((field) => show(field.key));
  if (fields) {
    return fields[0] === fields[1]
      ? `the field ${fields[0]} is listed twice. Remove one.`
      : `the fields ${fields.join(" and ")} would be stored under one name. Rename one.`;
  }
  const deps = firstRepeated(spec.deps, (dep) => columnSuffix(dep.feature))?.map((dep) => show(dep.feature));
  if (deps) {
    return deps[0] === deps[1]
      ? `the dep ${deps[0]} is listed twice. Remove one.`
      : `the deps ${deps.join(" and ")} would give their version columns one name. Rename one.`;
  }
  return userColumnsProblem(spec.idColumns);
}
