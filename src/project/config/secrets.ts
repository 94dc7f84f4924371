/** Hides passwords and keys: by the name that they stand under, and inside URLs, connection strings and SQL. */
import { unescape as percentDecoded } from "node:querystring";
import { isPlainObject } from "../../model/arguments.js";
import { mapValues } from "../toml.js";

const MASK = "***";
const SECRET_NAME =
  /pass(word|wd|phrase)|(^|[^a-z])(pass|pwd|sig|sas|key|auth)$|secret|token|credential|authorization|cookie|signature|key_?id|(access|account|api|private)[_-]?key/i;
const HARMLESS_NAME = /^(secret_name|credentials_path|(sharding|partition|primary|sort)_key)$/i;
// Greedy up to the last "@", since a password may hold "@", "/" or "#" unescaped.
const URL_PASSWORD = /(:\/\/[^:/\s]*:)(.+)(?=@)/g;
// Else a password such as "my_secret=1" would pass for an assignment, and only its end be hidden.
const URL_PASSWORD_WITH_SIGN = /(:\/\/[^:/\s]*:)([^?&;\s=]*=[^?&;\s]*)(?=@[^@]*$)/g;
const ASSIGNMENT = /(?<![\w-])([\w-]+)(\s*=\s*|\s+(?='))('(?:[^']|'')*'|"[^"]*"|\{[^}]*\}|[^&;?\s]+)/g;
// Shorter secrets would blot out ordinary words, and where they stand they are masked anyway.
const MIN_SOUGHT_LENGTH = 4;

export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name) && !HARMLESS_NAME.test(name);
}

export class Secrets {
  readonly #known = new Set<string>();

  /** Hides this value wherever it turns up later. */
  add(secret: string): string {
    if (secret.length >= MIN_SOUGHT_LENGTH) this.#known.add(secret).add(percentDecoded(secret));
    return MASK;
  }

  maskKnown(text: string): string {
    const longestFirst = [...this.#known].sort((left, right) => right.length - left.length);
    return longestFirst.reduce((masked, secret) => masked.replaceAll(secret, MASK), text);
  }

  #maskText(text: string): string {
    const hidePassword = (_: string, start: string, password: string): string => start + this.add(password);
    // Assignments before the greedy form: the "@" of `?password=a@b` must not pass for the end of a URL's password.
    const masked = text
      .replace(URL_PASSWORD_WITH_SIGN, hidePassword)
      .replace(ASSIGNMENT, (whole, name: string, sign: string, value: string) =>
        isSecretName(name) ? name + sign + this.add(value) : whole,
      )
      .replace(URL_PASSWORD, hidePassword);
    return this.maskKnown(masked);
  }

  /** A copy of the value that stands under `name`, fit to be shown. */
  mask(value: unknown, name = "", inSecret = false): unknown {
    const secret = inSecret || isSecretName(name);
    if (Array.isArray(value)) return value.map((item) => this.mask(item, "", secret));
    if (isPlainObject(value)) return mapValues(value, (item, key) => this.mask(item, key, secret));
    if (secret && typeof value !== "boolean" && value !== "") return this.add(String(value));
    return typeof value === "string" ? this.#maskText(value) : value;
  }
}
