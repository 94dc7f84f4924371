/** Python Metaxy and metaxy-ts behind one interface. Both load the project in a folder, and open its store per call. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { FeatureGraph, init, type MetadataStore } from "metaxy-ts";
import { afterAll } from "vitest";
import { type PythonEnvironment, pythonEnvironment, type RunOptions } from "../../scripts/python/environment.js";
import * as media from "./projects/media.js";

export type Row = Record<string, unknown>;
export type Work = Record<"new" | "stale" | "orphaned", Row[]>;

export interface Side {
  readonly name: string;
  write(feature: string, rows: Row[]): Promise<unknown>;
  /** `history` adds earlier rows and tombstones. */
  read(feature: string, history?: boolean): Promise<Row[]>;
  resolve(feature: string, samples?: Row[]): Promise<Work>;
  /** Resolves, then writes what is new or stale. */
  compute(feature: string): Promise<unknown>;
  delete(feature: string, where: string, soft?: boolean): Promise<unknown>;
}

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

/** Runs Python's own `metaxy` command, which must succeed. */
export async function pythonCli(args: string, { cwd, env }: Required<RunOptions>) {
  const environment = await pythonEnvironment("metaxy");
  return environment.run("python", [here("peer/offline.py"), ...args.split(" ")], {
    cwd,
    env: { ...env, PYTHONPATH: cwd, PYTHONUTF8: "1" },
  });
}

/** One Python process for the tests of a file. The result gives Python's side of a project. */
export function usePython(environment: PythonEnvironment): (folder: string) => Side {
  const child = spawn(environment.program("python"), [here("peer/serve.py")], {
    env: { ...environment.variables, PYTHONUTF8: "1" },
    stdio: ["pipe", "pipe", "inherit"],
  });
  const closed = once(child, "close");
  const replies = createInterface(child.stdout)[Symbol.asyncIterator]();
  afterAll(async () => {
    child.stdin.end();
    await closed;
  });
  return (folder) => {
    const ask = async (action: string, args: Row) => {
      child.stdin.write(`${JSON.stringify({ folder, action, arguments: args })}\n`);
      const { value = '{"error": "The process ended."}' } = await replies.next();
      const { result, error } = JSON.parse(value);
      if (error) throw new Error(`Python could not ${action} ${args.feature}:\n${error}`);
      return result;
    };
    return {
      name: "Python",
      write: (feature, rows) => ask("write", { feature, rows }),
      read: (feature, history) => ask("read", { feature, history }),
      resolve: (feature, samples) => ask("resolve", { feature, samples }),
      compute: (feature) => ask("compute", { feature }),
      delete: (feature, where, soft) => ask("delete", { feature, where, soft }),
    };
  };
}

/** Our side of a project that has the features of media.ts. */
export function typescriptIn(folder: string): Side {
  const { COMPUTE, DETAILS: _, ...features } = media;
  const using = <T>(work: (store: MetadataStore) => Promise<T>): Promise<T> =>
    new FeatureGraph().use(async () => {
      const project = await init({ cwd: folder, env: {} });
      for (const feature of Object.values(features)) project.graph.add(feature);
      await using store = await project.openStore();
      return await work(store);
    });
  const workIn = async (store: MetadataStore, feature: string, samples?: Row[]): Promise<Work> => {
    const { new: added, stale, orphaned } = await store.resolveUpdate(feature, { samples });
    return { new: await added.toArray(), stale: await stale.toArray(), orphaned: await orphaned.toArray() };
  };
  return {
    name: "TypeScript",
    write: (feature, rows) => using((store) => store.write(feature, rows)),
    read: (feature, history = false) =>
      using((store) => store.read(feature, { withSampleHistory: history, includeSoftDeleted: history }).toArray()),
    resolve: (feature, samples) => using((store) => workIn(store, feature, samples)),
    compute: (feature) =>
      using(async (store) => {
        const work = await workIn(store, feature);
        await store.write(feature, COMPUTE[feature]?.([...work.new, ...work.stale]) ?? []);
      }),
    delete: (feature, where, soft = true) => using((store) => store.delete(feature, { filters: [where], soft })),
  };
}
