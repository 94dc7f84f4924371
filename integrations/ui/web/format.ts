import type { SampleId } from "../protocol.js";

const whole = new Intl.NumberFormat("en");
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const BYTE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB"];

export const count = (value: number): string => whole.format(value);
export const shortCount = (value: number): string => (value < 10_000 ? count(value) : short.format(value));
export const counted = (value: number, noun: string): string => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export function bytes(value: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(value, 1)) / 10), BYTE_UNITS.length - 1);
  const scaled = value / 1024 ** power;
  return `${scaled.toFixed(power > 0 && scaled < 100 ? 1 : 0)} ${BYTE_UNITS[power]}`;
}

/** In UTC, like filters and stored rows, so that a shared link reads the same everywhere. */
export const time = (iso: string): string => `${iso.replace("T", " ").replace(/(\.\d+)?Z$/, "")} UTC`;

/** Stands for the code version of a field that names none. */
export const INITIAL_CODE_VERSION = "__metaxy_initial__";

export const codeVersion = (version: string): string => (version === INITIAL_CODE_VERSION ? "initial" : version);

export const describeId = (id: SampleId): string =>
  Object.entries(id)
    .map(([column, value]) => `${column}=${value}`)
    .join(", ");
