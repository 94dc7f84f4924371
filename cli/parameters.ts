/** The kinds of argument and option. Each says how it is shown, and turns what was typed into a checked value. */
import { MetaxyError } from "../src/model/errors.js";
import { CommandError } from "./command-error.js";

/** What was typed: text, several texts, whether a flag or its `--no-` form came last, or nothing. */
export type Given = string | readonly string[] | boolean | undefined;

export interface Parameter<Value = unknown> {
  readonly form: "flag" | "option" | "repeated" | "pairs" | "argument" | "optional argument" | "arguments";
  readonly help: string;
  readonly short?: string | undefined;
  /** What stands for the value in the help. */
  readonly placeholder?: string | undefined;
  readonly default?: string | number | boolean | undefined;
  readonly required?: boolean | undefined;
  /** `spelling` is the flag or argument as a message should name it. */
  read(given: Given, spelling: string): Value;
}

export type Parameters = Readonly<Record<string, Parameter>>;

export type InputOf<Takes extends Parameters> = { readonly [Key in keyof Takes]: ReturnType<Takes[Key]["read"]> };

interface Settings<Value> {
  /** One letter. */
  readonly short?: string;
  readonly default?: Value;
  readonly required?: true;
}

/** Makes one kind of option. Its value is undefined only if it has no default and is not required. */
interface OptionMaker<Value> {
  (help: string, settings: Settings<Value> & ({ default: Value } | { required: true })): Parameter<Value>;
  (help: string, settings?: Settings<Value>): Parameter<Value | undefined>;
}

const textsOf = (given: Given): readonly string[] => (typeof given === "object" ? given : []);

function refuse(spelling: string, expected: string, given: string): never {
  throw new MetaxyError("INVALID_ARGUMENT", `${spelling} takes ${expected}, not ${JSON.stringify(given)}.`);
}

/** An option whose text `parse` turns into a value, or into undefined if it is not what is `expected`. */
export function parsed<Value>(
  placeholder: string,
  expected: string,
  parse: (text: string) => Value | undefined,
): OptionMaker<Value> {
  const make = (help: string, settings: Settings<Value> = {}): Parameter<Value | undefined> => ({
    ...settings,
    form: "option",
    help,
    placeholder,
    default: settings.default === undefined ? undefined : String(settings.default),
    read(given, spelling) {
      if (typeof given === "string") return parse(given) ?? refuse(spelling, expected, given);
      if (!settings.required) return settings.default;
      throw new CommandError("MISSING_REQUIRED_FLAG", `Pass ${spelling} <${placeholder}>: ${help}.`, {
        required_flags: [spelling],
      });
    },
  });
  return make as OptionMaker<Value>;
}

/** `text("file")("Where to write")` is `--output <file>`. Empty text is refused: it is most often an unset variable. */
export const text = (placeholder: string): OptionMaker<string> =>
  parsed(placeholder, "a value", (given) => given || undefined);

export const choice = <const Choice extends string>(choices: readonly Choice[]): OptionMaker<Choice> =>
  parsed(choices.join("|"), `one of ${choices.join(", ")}`, (given) =>
    choices.find((it) => it.toLowerCase() === given.toLowerCase()),
  );

export const integer = (least = 0): OptionMaker<number> =>
  parsed("n", `a whole number of at least ${least}`, (given) =>
    /^\d{1,15}$/.test(given) && Number(given) >= least ? Number(given) : undefined,
  );

const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5, w: 6048e5 };

/** In milliseconds. A number needs its unit, unless it is 0. */
export const duration: OptionMaker<number> = parsed("duration", "a duration such as 90s, 15m, 12h or 30d", (given) => {
  const [, amount, unit = ""] = /^(\d{1,12}(?:\.\d+)?) ?(ms|[smhdw])$/.exec(given) ?? [];
  const unitMs = UNIT_MS[unit];
  return given === "0" ? 0 : unitMs && Number(amount) * unitMs;
});

/** A switch. It also has a `--no-` form. */
export function flag(
  help: string,
  settings: { readonly short?: string; readonly default?: boolean } = {},
): Parameter<boolean> {
  const read = (given: Given): boolean => (typeof given === "boolean" ? given : (settings.default ?? false));
  return { ...settings, form: "flag", help, read };
}

/** A switch that leaves a setting of metaxy.toml as it is unless one of its two forms is given. */
export function override(help: string): Parameter<boolean | undefined> {
  return { form: "flag", help, read: (given) => (typeof given === "boolean" ? given : undefined) };
}

/** An option that may be given any number of times. */
export function repeated(placeholder: string, help: string, short?: string): Parameter<readonly string[]> {
  return { form: "repeated", placeholder, help, short, read: textsOf };
}

/** A repeated `--name key=value`, which may also be written `--name.key value`. */
export function pairs(placeholder: string, help: string, short?: string): Parameter<Record<string, string>> {
  const read = (given: Given, spelling: string): Record<string, string> => {
    const entries = new Map<string, string>();
    for (const pair of textsOf(given)) {
      const [, key = refuse(spelling, placeholder, pair), value = ""] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
      if (entries.has(key)) {
        throw new MetaxyError("INVALID_ARGUMENT", `${spelling} names ${JSON.stringify(key)} twice. Remove one.`);
      }
      entries.set(key, value);
    }
    return Object.fromEntries(entries);
  };
  return { form: "pairs", placeholder, help, short, read };
}

export function argument(help: string): Parameter<string> {
  return { form: "argument", help, read: String };
}

export function optionalArgument(help: string): Parameter<string | undefined> {
  return { form: "optional argument", help, read: (given) => (typeof given === "string" ? given : undefined) };
}

/** All the remaining arguments. */
export function restArguments(help: string): Parameter<readonly string[]> {
  return { form: "arguments", help, read: textsOf };
}

export function isArgument({ form }: Parameter): boolean {
  return form.includes("argument");
}

const kebabCase = (key: string): string => key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);

/** `--dry-run`, `<file>`, `[file]` or `[files...]`. */
export function spellingOf(key: string, parameter: Parameter): string {
  const name = kebabCase(key);
  if (!isArgument(parameter)) return `--${name}`;
  return parameter.form === "argument" ? `<${name}>` : `[${name}${parameter.form === "arguments" ? "..." : ""}]`;
}

/** The spelling with the short form and the placeholder. */
export function synopsisOf(key: string, parameter: Parameter): string {
  const { short, placeholder } = parameter;
  return `${short ? `-${short}, ` : ""}${spellingOf(key, parameter)}${placeholder ? ` <${placeholder}>` : ""}`;
}

/** The help, with whatever else the user should know. */
export function helpOf(key: string, parameter: Parameter): string {
  const { help, form, required } = parameter;
  if (required) return `${help} (required)`;
  if (form === "repeated" || form === "pairs") return `${help} (repeatable)`;
  if (parameter.default === true) return `${help} (on unless --no-${kebabCase(key)})`;
  return parameter.default ? `${help} (default: ${parameter.default})` : help;
}

export function readInput<Takes extends Parameters>(
  takes: Takes,
  given: Readonly<Record<string, Given>>,
): InputOf<Takes> {
  const values = Object.entries(takes).map(([key, it]) => [key, it.read(given[key], spellingOf(key, it))]);
  return Object.fromEntries(values);
}
