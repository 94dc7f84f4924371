/** Reads numbers as people and spreadsheets write them. */
import { show } from "../../model/text.js";
import { BadValue, type Conventions } from "./conventions.js";
import { setting } from "./options.js";

const PLAIN_INTEGER = /^-?\d{1,15}$/;
const SIGNED = /^(?:\((?<bracketed>.+)\)|(?<sign>[+-]?)(?<body>.+?)(?<trailing>-?))$/;
const NOT_FINITE = /^(?:(nan)|([+-]?)inf(?:inity)?)$/i;
const LONGEST_NUMBER = 1000;
/** More digits than any 64-bit integer has. */
const MOST_DIGITS = 40;

const formWith = (decimal: string, thousands: string): RegExp =>
  new RegExp(
    `^(?:(\\d*)(?:[${decimal}](\\d*))?(?:e([+-]?\\d+))?|` +
      // Groups of three, or of two as in India.
      `([1-9]\\d{0,2}(?:[${thousands}\\s'’]\\d{3})+|[1-9]\\d?(?:[${thousands}]\\d\\d)+[${thousands}]\\d{3})(?:[${decimal}](\\d*))?)$`,
    "i",
  );
const WITH_POINT = formWith(".", ",");
const WITH_COMMA = formWith(",", ".");

/** The number `digits` × 10 ^ `exponent`. */
interface Decimal {
  readonly digits: string;
  readonly exponent: number;
}

function reading(form: RegExp, sign: string, body: string): Decimal | undefined {
  const [, plain, plainFraction, power = "0", grouped, groupedFraction] = form.exec(body) ?? [];
  const fraction = plainFraction ?? groupedFraction ?? "";
  const digits = (plain ?? grouped?.replace(/\D/g, "") ?? "") + fraction;
  return digits === "" ? undefined : { digits: sign + digits, exponent: Number(power) - fraction.length };
}

/** Turns full-width forms and the typographic minus into ASCII. */
export const inAscii = (text: string): string =>
  text.replace(/[\uff01-\uff5e\u2212]/g, (it) => (it === "\u2212" ? "-" : it.normalize("NFKC")));

function decimalOf(text: string, conventions: Conventions, whole: boolean): Decimal {
  const parts = text.length > LONGEST_NUMBER ? undefined : SIGNED.exec(inAscii(text))?.groups;
  const body = parts?.bracketed ?? (parts?.sign && parts.trailing ? undefined : parts?.body) ?? "";
  const sign = parts?.bracketed || parts?.sign === "-" || parts?.trailing ? "-" : "";
  const [point, comma] = [reading(WITH_POINT, sign, body), reading(WITH_COMMA, sign, body)];
  if (!point || !comma) {
    const only = point ?? comma;
    if (!only) throw new BadValue(`${show(text)} is not a number. Correct it, or the column's schema.`);
    conventions.decimal.observe(point ? "." : ",", text);
    return only;
  }
  if (point.exponent === comma.exponent) return point;
  // Programs write 1.234, and 1,234 among whole numbers is a count. Neither holds where commas are decimal marks.
  const usual = !conventions.hasSemicolons && (body.includes(".") || whole) ? "." : undefined;
  const mark = conventions.decimal.decide() ?? usual;
  if (mark) return mark === "." ? point : comma;
  throw new BadValue(
    `${show(text)} may be ${floatOf(point)} or ${floatOf(comma)}, and no other number in the file says which. ` +
      `Name the decimal mark with ${setting("decimal", ".", ",")}.`,
    "AMBIGUOUS_FILE",
  );
}

const floatOf = ({ digits, exponent }: Decimal): number => Number(`${digits}e${exponent}`);

export function readFloat(text: string, conventions: Conventions): number {
  if (PLAIN_INTEGER.test(text)) return Number(text);
  const [special, nan, sign] = NOT_FINITE.exec(text) ?? [];
  if (special) return nan ? Number.NaN : Number(`${sign}Infinity`);
  return floatOf(decimalOf(text, conventions, false));
}

/** Exact, whatever its size. `12.0` and `1.2e3` are whole numbers too. */
export function readInteger(text: string, conventions: Conventions): bigint {
  if (PLAIN_INTEGER.test(text)) return BigInt(text);
  const { digits, exponent } = decimalOf(text, conventions, true);
  if (exponent > MOST_DIGITS)
    throw new BadValue(`${show(text)} does not fit 64 bits. Store it as text.`, "PRECISION_LOSS");
  if (exponent >= 0) return BigInt(digits) * 10n ** BigInt(exponent);
  const scale = 10n ** BigInt(Math.min(-exponent, digits.length));
  if (BigInt(digits) % scale === 0n) return BigInt(digits) / scale;
  throw new BadValue(`${show(text)} is not a whole number. Correct it, or the column's schema.`);
}
