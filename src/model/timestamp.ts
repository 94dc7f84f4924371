import { sharedByCopies } from "./copies.js";

/** A `Date` holds milliseconds and a stored timestamp microseconds, so the rest is remembered beside the `Date`. */
const exactMicros = sharedByCopies("micros", () => new WeakMap<Date, bigint>());

const millisOf = (micros: bigint): number => Number(micros / 1000n) - (micros % 1000n < 0n ? 1 : 0);

export function dateFromMicros(micros: bigint): Date {
  const date = new Date(millisOf(micros));
  if (micros % 1000n !== 0n) exactMicros.set(date, micros);
  return date;
}

export function microsOf(date: Date): bigint {
  const exact = exactMicros.get(date);
  return exact !== undefined && millisOf(exact) === date.getTime() ? exact : BigInt(date.getTime()) * 1000n;
}

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:\.(\d{1,6}))?)?\s*(Z|[+-]\d\d(?::?\d\d)?)?)?$/;

/** Microseconds from an ISO date or time, which is UTC unless it names an offset. */
export function parseTimestamp(text: string): bigint | undefined {
  const [, day, minute = "00:00", second = "00", fraction = "", zone = "Z"] = ISO_TIME.exec(text) ?? [];
  const millis = Date.parse(`${day}T${minute}:${second}${zone.length === 3 ? `${zone}:00` : zone}`);
  // Date.parse rolls 30 February over into March.
  if (Number.isNaN(millis) || !new Date(`${day}T00:00Z`).toISOString().startsWith(`${day}`)) return undefined;
  return BigInt(millis) * 1000n + BigInt(fraction.padEnd(6, "0"));
}

/** ISO 8601 in UTC, with microseconds only if it has them. Versions are made of this text, so it must not change. */
export function isoText(date: Date): string {
  const micros = microsOf(date) - BigInt(date.getTime()) * 1000n;
  return date.toISOString().replace("Z", micros === 0n ? "Z" : `${String(micros).padStart(3, "0")}Z`);
}

export const nowMicros = (): bigint => BigInt(Date.now()) * 1000n;
