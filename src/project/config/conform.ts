/**
 * Fits what a config says to a zod form of options. The keys of the form's objects are ours, and are written in
 * snake_case; the keys of its records are the user's own, and stay as they are.
 */
import { z } from "zod";
import { describeIssue, isPlainObject, ONCE } from "../../model/arguments.js";
import { MetaxyError, present } from "../../model/errors.js";
import { snakeCaseName, suggest } from "../../model/text.js";
import { type KeyPath, mapValues } from "../toml.js";
import type { Settings } from "./settings.js";

type Form = z.core.$ZodType;
type Definition = z.core.$ZodTypes["_zod"]["def"];

/** What a form checks, under its defaults and preprocessing. */
function coreOf(form: Form): Definition {
  const { def } = (form as z.core.$ZodTypes)._zod;
  if ("innerType" in def) return coreOf(def.innerType);
  if (def.type === "lazy") return coreOf(def.getter());
  if (def.type !== "pipe") return def;
  return coreOf(coreOf(def.in).type === "transform" ? def.out : def.in);
}

export function shapeOf(form: Form): z.core.$ZodShape {
  const core = coreOf(form);
  return core.type === "object" ? core.shape : {};
}

/** Variables hold only text. */
function fromText(text: string, type: Definition["type"]): unknown {
  if (type === "number")
    return /^\s*[+-]?\d[\d_]*(\.\d+)?(e[+-]?\d+)?\s*$/i.test(text) ? Number(text.replaceAll("_", "")) : text;
  // A table of options may also be switched on or off as a whole.
  if (type === "boolean" || type === "object") return z.stringbool().safeParse(text.trim(), ONCE).data ?? text;
  return text;
}

function convertTable(
  shape: z.core.$ZodShape,
  table: object,
  open: boolean,
  settings: Settings,
  path: KeyPath,
): unknown {
  const names = new Map(Object.entries(shape).map(([name, form]) => [snakeCaseName(name), { name, form }]));
  return Object.fromEntries(
    Object.entries(table).map(([key, value]) => {
      const known = names.get(key);
      if (known) return [known.name, convert(known.form, value, settings, [...path, key])];
      if (open) return [key, value];
      throw new MetaxyError(
        "INVALID_CONFIG",
        `Unknown key ${settings.place([...path, key])}.${suggest(key, names.keys())}`,
      );
    }),
  );
}

function convertToAny(forms: readonly Form[], value: unknown, settings: Settings, path: KeyPath): unknown {
  const refusals: unknown[] = [];
  for (const form of forms) {
    try {
      const converted = convert(form, value, settings, path);
      if (z.safeParse(form, converted, ONCE).success) return converted;
    } catch (error) {
      refusals.push(error);
    }
  }
  if (refusals.length > 0) throw refusals[0];
  return value;
}

export function convert(form: Form, value: unknown, settings: Settings, path: KeyPath): unknown {
  const core = coreOf(form);
  if (core.type === "union") return convertToAny(core.options, value, settings, path);
  if (typeof value === "string") return fromText(value, core.type);
  if (core.type === "array" && Array.isArray(value)) {
    return value.map((item, index) => convert(core.element, item, settings, [...path, index]));
  }
  if (!isPlainObject(value)) return value;
  if (core.type === "record")
    return mapValues(value, (item, key) => convert(core.valueType, item, settings, [...path, key]));
  if (core.type !== "object") return value;
  const open = core.catchall !== undefined && coreOf(core.catchall).type !== "never";
  return convertTable(core.shape, value, open, settings, path);
}

/** Checks converted options, and reports a fault in the config's own words. */
export function checkConverted<T>(form: z.ZodType<T>, converted: unknown, settings: Settings, base: KeyPath): T {
  const result = form.safeParse(converted, ONCE);
  if (result.success) return result.data;
  const issue = present(result.error.issues[0]);
  const path = [...base];
  for (const key of issue.path) {
    path.push(typeof key === "string" && settings.get([...path, key]) === undefined ? snakeCaseName(key) : key);
  }
  if (settings.get(path) === undefined && issue.code === "invalid_type") {
    throw new MetaxyError("INVALID_CONFIG", `The key ${settings.place(path)} is missing. Add it.`);
  }
  const { problem } = describeIssue(issue.code === "invalid_key" ? new z.ZodError(issue.issues) : result.error);
  const shape = shapeOf(form);
  const reworded = problem.replace(/\b[a-z]+[A-Z]\w*/g, (word) => (word in shape ? snakeCaseName(word) : word));
  const choices = issue.code === "invalid_value" ? issue.values.map(String) : [];
  throw settings.error(
    path,
    choices.length > 1 ? `No such choice.${suggest(`${settings.get(path)}`, choices)}` : reworded,
  );
}
