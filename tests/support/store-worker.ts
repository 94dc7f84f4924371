/** A process that uses a native store as its parent tells it to. It ends once it is disconnected and has nothing to do. */
import { writeSync } from "node:fs";
import { type MetadataStore, type NativeStoreOptions, openStore } from "../../src/index.js";
import { nodeDisk } from "../../src/mergetree/disk.js";
import { intercepted, isChange, isCommit, type Step } from "./disks.js";
import { graph, Left, Piece, rows } from "./native-features.js";

const PAUSES = {
  "before the draft": ({ name, path }: Step) => name === "create" && path.endsWith(".draft"),
  "before the link": isCommit,
  "before store.json": ({ name, path }: Step) => name === "link" && path.endsWith("store.json"),
  "before the first checkpoint": ({ name, path }: Step) => name === "link" && path.endsWith(".checkpoint.json"),
};

export type Moment = keyof typeof PAUSES;

let store: MetadataStore;
let pause: ((step: Step) => boolean) | undefined;
let onPaused = () => {};
let paused = Promise.resolve();
let resume = () => {};
let changesLeft = Number.POSITIVE_INFINITY;

const disk = intercepted(async (step, run) => {
  if (isChange(step) && changesLeft-- === 0) process.kill(process.pid, "SIGKILL");
  if (pause?.(step)) {
    pause = undefined;
    await new Promise<void>((resolve) => {
      resume = resolve;
      onPaused();
    });
  }
  return run();
}, nodeDisk);

const commands = {
  async open(options: Partial<NativeStoreOptions> & { path: string }) {
    await store?.close();
    store = await openStore({ type: "native", graph, disk, backgroundMerges: false, ...options });
  },
  pauseAt(moment: Moment) {
    pause = PAUSES[moment];
    paused = new Promise((resolve) => {
      onPaused = resolve;
    });
  },
  untilPaused: () => paused,
  resume: () => resume(),
  dieAfter(changes: number) {
    changesLeft = changes;
  },
  write: (value: number, ids: string[], idempotencyKey?: string) =>
    store.write(Left, rows(value, ...ids), { idempotencyKey }),
  writeMany: (count: number) =>
    store.write(Left, rows(0, ...Array.from({ length: count }, () => String(Math.random())))),
  /** Leaves the store open, and nothing else for the process to do. */
  async writeAndLeave() {
    process.disconnect();
    await store.write(Left, rows(0, "last"));
    await new Promise(() => {});
  },
  optimize: () => store.optimize(),
  async expand(pieces: string[]) {
    const parents = await (await store.resolveUpdate(Piece, { skipComparison: true })).new.toArray();
    const children = parents.flatMap(({ id, metaxy_provenance_by_field }) =>
      pieces.map((piece) => ({ id, piece, metaxy_provenance_by_field })),
    );
    return store.write(Piece, children, { replaceChildren: parents });
  },
  /** Prints each batch once it is acknowledged. */
  async writeForEver(writer: string) {
    for (let number = 0; ; number++) {
      const batch = `${writer}.${number}`;
      await store.writeMulti({ left: rows(number, `${batch}/1`, `${batch}/2`), right: rows(number, `${batch}/3`) });
      writeSync(1, `${batch}\n`);
    }
  },
  async mergeForEver() {
    for (;;) if ((await store.optimize()).partsBefore <= 2) await new Promise((resolve) => setTimeout(resolve, 20));
  },
};
export type Commands = typeof commands;

process.on("message", async ({ id, name, args }: { id: number; name: keyof Commands; args: unknown[] }) => {
  try {
    process.send?.({ id, result: await (commands[name] as (...args: unknown[]) => unknown)(...args) });
  } catch (error) {
    process.send?.({ id, error: { ...(error as Error), message: (error as Error).message } });
  }
});
