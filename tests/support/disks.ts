/** Disks for the native store's `disk` option. Imports no test runner, so that child processes can use it too. */
import { writeFile } from "node:fs/promises";
import { type Disk, nodeDisk } from "../../src/mergetree/disk.js";

export interface Step {
  readonly name: keyof Disk;
  /** The file or folder that the step reads or changes. */
  readonly path: string;
  readonly args: readonly unknown[];
}

/** Real files without the wait for `fsync`, which only a power cut could tell from the real disk. */
export const quickDisk: Disk = {
  ...nodeDisk,
  create: (path, bytes) => writeFile(path, bytes, { flag: "wx" }),
  sync: async () => undefined,
  syncDir: async () => undefined,
};

/** A disk whose every step goes through `around`. */
export function intercepted(around: (step: Step, run: () => Promise<unknown>) => Promise<unknown>, disk = quickDisk) {
  const steps = Object.entries(disk).map(([name, method]) => [
    name,
    (...args: unknown[]) => {
      const path = String(args[name === "link" || name === "copy" ? 1 : 0]);
      return around({ name: name as keyof Disk, path, args }, () => method(...args));
    },
  ]);
  return Object.fromEntries(steps) as Disk;
}

export const isChange = ({ name }: Step) => !["read", "list", "status", "checksum", "readRange"].includes(name);
export const isCommit = ({ name, path }: Step) => name === "link" && /log[/\\]\d{12}\.json$/.test(path);
export const systemError = (code: string) => Object.assign(new Error(`${code}: injected`), { code });

/** A disk that stops before the first step that `matches`, until it is resumed. */
export function pausing(matches: (step: Step) => boolean, inner = quickDisk) {
  let resume = () => {};
  let onReached: (() => void) | undefined;
  const reached = new Promise<void>((resolve) => {
    onReached = resolve;
  });
  const disk = intercepted(async (step, run) => {
    if (onReached && matches(step)) {
      onReached();
      onReached = undefined;
      await new Promise<void>((resolve) => {
        resume = resolve;
      });
    }
    return run();
  }, inner);
  return { disk, reached, resume: () => resume() };
}
