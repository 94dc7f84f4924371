/** Reads dates and times as people and spreadsheets write them. Without an offset they are UTC, on every machine. */
import { show } from "../../model/text.js";
import { dateFromMicros, parseTimestamp } from "../../model/timestamp.js";
import { BadValue, type Conventions } from "./conventions.js";
import { inAscii, readFloat } from "./numbers.js";
import { setting } from "./options.js";

type Day = readonly [year: string, month: string, day: string];

const MONTHS = "january february march april may june july august september october november december".split(" ");
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /;
const TIME =
  /(?:t|,? |, at | at )(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)? ?(?:z|utc|gmt)? ?(?:([+-]\d\d)(?::?(\d\d))?)?(?: utc)?$/;
const YEAR_FIRST = /^(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?$|^(\d{4})(\d\d)(\d\d)$/;
const NUMERIC = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)$/;
const DAY_THEN_NAME = /^(?<day>\d\d?)(?:st|nd|rd|th|\.)?[ -]?(?<name>[a-z]{3,9})\.?,?[ -]?(?<year>\d{4}|\d\d)$/;
const NAME_THEN_DAY = /^(?<name>[a-z]{3,9})\.?[ -](?<day>\d\d?)(?:st|nd|rd|th)?,?[ -](?<year>\d{4}|\d\d)$/;
const LONGEST_DATE = 100;
/** The day that spreadsheets call 25,569 is 1 January 1970. */
const EXCEL_EPOCH = 25_569;
const DAY_MILLIS = 86_400_000;

const notADate = (text: string): BadValue =>
  new BadValue(`${show(text)} is not a date. Write it as 2026-01-31 or 2026-01-31 17:05:00.`);

/** As in POSIX, 69 to 99 are of the last century. */
const fullYear = (year: string): string => (year.length > 2 ? year : `${Number(year) < 69 ? 20 : 19}${year}`);

function numericDay(text: string, parts: readonly string[], { dateOrder }: Conventions): Day {
  const [, first = "", separator, second = "", last = ""] = parts;
  const ambiguous = (problem: string, ...orders: string[]): BadValue =>
    new BadValue(`${show(text)} ${problem} Say which with ${setting("dateOrder", ...orders)}.`, "AMBIGUOUS_FILE");
  const inOrder = (order: string): Day =>
    order === "mdy" ? [fullYear(last), first, second] : [fullYear(last), second, first];
  if (last.length === 2 && dateOrder.stated === "ymd") return [fullYear(first.padStart(2, "0")), second, last];
  if (last.length === 2 && !dateOrder.stated && separator !== ".")
    throw ambiguous("may start with its day, its month or its year.", "dmy", "mdy", "ymd");
  if (Number(first) > 12 && Number(second) > 12) throw notADate(text);
  if (Number(first) === Number(second)) return inOrder("dmy");
  if (Number(first) > 12 || Number(second) > 12) dateOrder.observe(Number(first) > 12 ? "dmy" : "mdy", text);
  // Wherever dates are written with points, the day comes first.
  const order = dateOrder.decide() ?? (separator === "." ? "dmy" : undefined);
  if (order === "dmy" || order === "mdy") return inOrder(order);
  throw ambiguous("is ambiguous: it may start with its day or its month, and no other date decides.", "dmy", "mdy");
}

function dayOf(text: string, spelt: string, conventions: Conventions): Day {
  const [year, month, day] = YEAR_FIRST.exec(spelt)?.slice(1).filter(Boolean) ?? [];
  if (year && month && day) return [year, month, day];
  const numeric = NUMERIC.exec(spelt);
  if (numeric) return numericDay(text, numeric, conventions);
  const named = (DAY_THEN_NAME.exec(spelt) ?? NAME_THEN_DAY.exec(spelt))?.groups;
  const index = MONTHS.findIndex((name) => named?.name && name.startsWith(named.name));
  if (!named?.year || !named.day || index < 0) throw notADate(text);
  return [fullYear(named.year), String(index + 1), named.day];
}

function isoTime(text: string, parts: readonly (string | undefined)[]): string {
  const [, clock = "0", minute = "00", second = "00", fraction = "", half, zoneHours, zoneMinutes = "00"] = parts;
  if (half && Number(clock) > 12) throw notADate(text);
  if (/[1-9]/.test(fraction.slice(6)))
    throw new BadValue(`${show(text)} is finer than the microseconds that are kept. Round it.`, "PRECISION_LOSS");
  const hour = half ? (Number(clock) % 12) + (half === "p" ? 12 : 0) : Number(clock);
  const zone = zoneHours ? `${zoneHours}:${zoneMinutes}` : "Z";
  return `${String(hour).padStart(2, "0")}:${minute}:${second}.${fraction.slice(0, 6) || "0"}${zone}`;
}

export function dateOfNumber(count: number, { options: { dateNumbers } }: Conventions): Date {
  if (!dateNumbers) {
    throw new BadValue(
      `${count} is a number, not a date. Say what it counts with ${setting("dateNumbers", "excel", "unix", "unix-ms")}.`,
      "AMBIGUOUS_FILE",
    );
  }
  const millis = dateNumbers === "unix" ? count * 1000 : count;
  const micros = Math.round((dateNumbers === "excel" ? Math.round((count - EXCEL_EPOCH) * DAY_MILLIS) : millis) * 1000);
  if (Number.isSafeInteger(micros)) return dateFromMicros(BigInt(micros));
  throw new BadValue(`${count} is too large for a date that is counted as ${dateNumbers}. Correct it, or the count.`);
}

export function readDate(text: string, conventions: Conventions): Date {
  if (text.length > LONGEST_DATE) throw notADate(text);
  const spelt = inAscii(text).toLowerCase().replace(/\s+/g, " ").replace(WEEKDAY, "");
  const isCompact = !conventions.options.dateNumbers && /^(?:19|20)\d{6}$/.test(spelt);
  if (!isCompact && /^-?\d+(?:[.,]\d+)?$/.test(spelt))
    return dateOfNumber(readFloat(spelt.replace(/[.,]\d{3}$/, "$&0"), conventions), conventions);
  const time = TIME.exec(spelt);
  const [year, month, day] = dayOf(text, spelt.slice(0, time?.index), conventions);
  const micros = parseTimestamp(
    `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}T${isoTime(text, time ?? [])}`,
  );
  if (micros === undefined) throw notADate(text);
  return dateFromMicros(micros);
}
