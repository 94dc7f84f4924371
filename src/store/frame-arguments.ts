/** A call reaches the frames among its arguments only after some awaits. By then their stores may be closing. */
import { Frame } from "../frame/frame.js";
import { isPlainObject } from "../model/arguments.js";

/** A frame of another copy of this package has other private members. */
const isOwnFrame = (value: unknown): value is Frame<unknown> =>
  Object.prototype.isPrototypeOf.call(Frame.prototype, value as object);

/** Runs `work` on the argument, whose frames stay readable until it ends. It may be a frame, or a record or map with some. */
export async function holdingFrames<Argument, T>(
  argument: Argument,
  work: (argument: Argument) => Promise<T>,
): Promise<T> {
  if (isOwnFrame(argument)) return argument.holding((frame) => work(frame as Argument));
  const entries: [unknown, unknown][] =
    argument instanceof Map ? [...argument] : isPlainObject(argument) ? Object.entries(argument) : [];
  if (!entries.some(([, value]) => isOwnFrame(value))) return work(argument);
  const releases: (() => void)[] = [];
  try {
    const held = entries.map(([key, value]) => {
      if (!isOwnFrame(value)) return [key, value] as const;
      const { frame, release } = value.hold();
      releases.push(release);
      return [key, frame] as const;
    });
    return await work(argument instanceof Map ? new Map(held) : Object.fromEntries(held));
  } finally {
    for (const release of releases) release();
  }
}
