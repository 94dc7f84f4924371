/**
 * Works on real files, and keeps track of what a power cut would leave of them.
 *
 * It promises no more than POSIX: bytes last once their file is synced, and a new or removed name once its folder is.
 * Until then each name may or may not last, whatever happens to the others.
 */
import { mkdirSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import type { Disk } from "../../src/mergetree/disk.js";
import { intercepted, isChange, type Step } from "./disks.js";

interface File {
  readonly bytes: Buffer;
  readonly modified: Date;
  synced: boolean;
}
type Node = File | "folder";

/** What is on the disk after a power cut, by relative path. */
export type Image = ReadonlyMap<string, Node>;

const MOST_SINGLED_OUT = 4;
const isTemporary = (path: string) => /staging[/\\]|\.draft$/.test(path);
const fileAt = (path: string, synced: boolean): File => ({
  bytes: readFileSync(path),
  modified: statSync(path).mtime,
  synced,
});

export class PowerCutDisk {
  readonly disk: Disk;
  readonly #live = new Map<string, Node>();
  readonly #durable: Map<string, Node>;
  /** Every different image that a cut at some step so far could have left. */
  readonly images = new Map<string, Image>();

  /** Whatever is under `root` now counts as synced. */
  constructor(
    private readonly root: string,
    keepsImages = true,
  ) {
    for (const name of readdirSync(root, { recursive: true, encoding: "utf8" })) {
      const path = join(root, name);
      this.#live.set(path, statSync(path).isDirectory() ? "folder" : fileAt(path, true));
    }
    this.#durable = new Map(this.#live);
    this.disk = intercepted(async (step, run) => {
      const result = await run();
      if (!isChange(step) || result === false) return result;
      this.#note(step);
      if (keepsImages) for (const [key, image] of this.imagesNow()) this.images.set(key, image);
      return result;
    });
  }

  /** The engine writes staging files itself, so they are first seen here. */
  #file(path: string): File {
    if (!this.#live.has(path)) this.#live.set(path, fileAt(path, false));
    return this.#live.get(path) as File;
  }

  #note({ name, path, args }: Step): void {
    if (name === "create" || name === "copy") this.#live.set(path, fileAt(path, true));
    if (name === "sync") this.#file(path).synced = true;
    if (name === "link") this.#live.set(path, this.#file(String(args[0])));
    if (name === "remove") this.#live.delete(path);
    if (name === "makeDir") for (let at = path; at !== this.root; at = dirname(at)) this.#live.set(at, "folder");
    if (name === "syncDir")
      this.#settle(
        this.#durable,
        this.#unsettled().filter((it) => dirname(it) === path),
      );
  }

  #unsettled(): string[] {
    const paths = new Set([...this.#live.keys(), ...this.#durable.keys()]);
    return [...paths].filter((path) => this.#live.get(path) !== this.#durable.get(path));
  }

  #settle(names: Map<string, Node>, paths: readonly string[]): Map<string, Node> {
    for (const path of paths) {
      const node = this.#live.get(path);
      if (node) names.set(path, node);
      else names.delete(path);
    }
    return names;
  }

  #image(lasting: readonly string[]): [string, Image] {
    const names = this.#settle(new Map(this.#durable), lasting);
    const reachable = (path: string): boolean => path === this.root || (names.has(path) && reachable(dirname(path)));
    const found = [...names]
      .filter(([path]) => reachable(path))
      .map(([path, node]) => [relative(this.root, path), node === "folder" ? node : { ...node }] as const)
      .sort(([left], [right]) => (left < right ? -1 : 1));
    const files = found.flatMap(([path, node]) => (node === "folder" || isTemporary(path) ? [] : [path, node.synced]));
    return [files.join(), new Map(found)];
  }

  /** With no unsynced name, with all, and with or without each of the newest. */
  imagesNow(): Map<string, Image> {
    const unsettled = this.#unsettled();
    const singled = unsettled.filter((path) => !isTemporary(path)).slice(-MOST_SINGLED_OUT);
    const choices = singled.flatMap((path) => [[path], unsettled.filter((other) => other !== path)]);
    return new Map([...choices, [], unsettled].map((lasting) => this.#image(lasting)));
  }

  /** The image with every name, synced or not. */
  everything(): Image {
    return this.#image(this.#unsettled())[1];
  }

  /** The image with nothing that was not synced. */
  syncedOnly(): Image {
    return this.#image([])[1];
  }
}

/** Unsynced files come back cut in half. */
export function restore(image: Image, root: string): string {
  for (const [name, node] of image) {
    const path = join(root, name);
    if (node === "folder") mkdirSync(path);
    else {
      writeFileSync(path, node.synced ? node.bytes : node.bytes.subarray(0, node.bytes.length >> 1));
      utimesSync(path, node.modified, node.modified);
    }
  }
  return root;
}
