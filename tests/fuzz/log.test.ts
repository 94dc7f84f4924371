import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import fc from "fast-check";
import { openStore } from "metaxy-ts";
import { beforeAll, expect } from "vitest";
import { seal } from "../../src/mergetree/format.js";
import { quickDisk } from "../support/disks.js";
import { contents, EVERY_ROW, graph, rows } from "../support/native-features.js";
import { logFile } from "../support/native-stores.js";
import { damaged, fileFolder, fuzz } from "./fuzz.js";

const pathOf = fileFolder();
const open = (name: string) =>
  openStore({ type: "native", path: pathOf(name), graph, disk: quickDisk, backgroundMerges: false });
const commits = fc.integer({ min: 1, max: 3 });
const codes = ["LOG_DAMAGED", "PART_DAMAGED", "UNSUPPORTED_FORMAT"] as const;

beforeAll(async () => {
  await using store = await open("whole");
  await store.write("left", rows(1, "a", "b"));
  await store.write("left", rows(2, "b"));
  await store.delete("left", { filters: { id: "a" } });
});

/** Reads a copy of the store in which one entry is changed. */
async function readWith(commit: number, change: (text: string) => string | Uint8Array) {
  rmSync(pathOf("copy"), { recursive: true, force: true });
  cpSync(pathOf("whole"), pathOf("copy"), { recursive: true, preserveTimestamps: true });
  const file = logFile(pathOf("copy"), commit);
  writeFileSync(file, change(readFileSync(file, "utf8")));
  await using store = await open("copy");
  return [await contents(store), await contents(store, "left", EVERY_ROW)];
}

const splices = fc.tuple(commits, fc.noBias(fc.nat(9999)), damaged([""], ["[", "{", "}", ",", '{"a":']));
fuzz("a damaged entry is refused, or changes no answer", { inputs: splices, runs: 40, codes }, async (input) => {
  const [commit, at, insert] = input;
  const splice = (text: string) => text.slice(0, at % text.length) + insert + text.slice(at % text.length);
  expect(await readWith(commit, splice)).toEqual([["b=2"], ["a=1", "a=1!", "b=1", "b=2"]]);
});

/** Every property in a JSON value, with what holds it. */
const placesIn = (holder: unknown): [object, string][] =>
  typeof holder === "object" && holder !== null
    ? Object.entries(holder).flatMap(([key, value]) => [[holder, key], ...placesIn(value)])
    : [];

const values = fc.constantFrom<unknown>(undefined, null, true, 0, 2, -1, 0.5, 2 ** 53, "", "x", "../x", "id", [], {});
const forgeries = fc.tuple(commits, fc.noBias(fc.nat(9999)), values);
fuzz(
  "an entry with a true checksum and a wrong value",
  { inputs: forgeries, runs: 120, codes },
  ([commit, at, value]) =>
    readWith(commit, (text) => {
      const { body } = JSON.parse(text);
      const places = placesIn(body);
      Reflect.set(...places[at % places.length], value);
      return seal(body);
    }),
);
