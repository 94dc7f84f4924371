/** A call reaches the frames among its arguments only after some awaits. By then their stores may be closing. */
import { Frame } from "../frame/frame.js";
import { isPlainObject } from "../model/arguments.js";

/** Gives rows that stay readable until the call ends. Rows that are no frame are given back as they are. */
export type HoldRows = <Given>(rows: Given) => Given;

/** A frame of another copy of this package has other private members. */
const isOwnFrame = (value: unknown): value is Frame<unknown> =>
  Object.prototype.isPrototypeOf.call(Frame.prototype, value as object);

export async function holdingFrames<T>(work: (hold: HoldRows) => Promise<T>): Promise<T> {
  const releases: (() => void)[] = [];
  const hold: HoldRows = (rows) => {
    if (!isOwnFrame(rows)) return rows;
    const { frame, release } = rows.hold();
    releases.push(release);
    return frame as typeof rows;
  };
  try {
    return await work(hold);
  } finally {
    for (const release of releases) release();
  }
}

/** Holds each value of a record or a map. Anything else is left for the call to refuse. */
export function holdEach<Given>(given: Given, hold: HoldRows): Given {
  const held = (entries: Iterable<[unknown, unknown]>): [unknown, unknown][] =>
    Array.from(entries, ([key, value]) => [key, hold(value)]);
  if (given instanceof Map) return new Map(held(given)) as Given;
  return isPlainObject(given) ? Object.fromEntries(held(Object.entries(given))) : given;
}
