/** What must hold when both languages work on the tables of projects/media.*. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { writeFiles } from "../support/cli.js";
import { projectSource } from "./config.js";
import { DETAILS } from "./projects/media.js";
import type { Row, Side, Work } from "./sides.js";

export type Sides = readonly [Side, Side];
/** Both sides of a new project with an empty database: Python's, then ours. */
export type NewSides = () => Promise<Sides>;

export const VIDEO = "raw/video";
export const TRANSCRIPT = "video/transcript";
export const VOICE = "speaker/voice";
const CHUNK = "video/chunk";
const SUMMARY = "video/summary";
const NOTHING = { new: [], stale: [], orphaned: [] };
const ORDERS = [
  ["Python", "TypeScript", (sides: Sides): Sides => sides],
  ["TypeScript", "Python", ([python, typescript]: Sides): Sides => [typescript, python]],
] as const;

/** A folder with Python's features and this metaxy.toml, removed when the test ends. */
export function mediaProject(config: string): string {
  const folder = mkdtempSync(join(tmpdir(), "metaxy-python-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  writeFiles(folder, { "metaxy.toml": config, "features.py": projectSource("media.py") });
  return folder;
}

export const video = (id: number, speaker: string, { audio = "a", picture = "p" } = {}): Row => ({
  video_id: id,
  speaker,
  seconds: id - 0.5,
  metaxy_provenance_by_field: { audio: `${audio}${id}`, "picture_key-frames": `${picture}${id}` },
});

const ZOE = "Zoë 'Z' \\ 声";
// An aggregation hashes its members in numerical order, which for 2 and 10 is not that of their texts.
const VIDEOS = [video(10, "ann"), video(1, "ann"), video(2, "ann"), video(3, ZOE), video(4, "bob")];

const VERSION_COLUMN = /^metaxy_(provenance|data_version|feature_version)/;

/** In a fixed order, and of the system columns only the versions: times have a different form on each side. */
function comparable(rows: readonly Row[]): Row[] {
  const key = (row: Row) => JSON.stringify([row.video_id, row.speaker, row.chunk, row.metaxy_provenance]);
  return rows
    .map((row) => Object.entries(row).filter(([name]) => !name.startsWith("metaxy_") || VERSION_COLUMN.test(name)))
    .map((entries) => Object.fromEntries(entries))
    .sort((left, right) => key(left).localeCompare(key(right)));
}

/** Both sides must find the same rows with the same hashes. Gives the videos, or the speakers, that they belong to. */
export async function agreedWork([one, other]: Sides, feature: string, samples?: Row[]) {
  const column = feature === VOICE ? "speaker" : "video_id";
  const idsOf = (rows: Row[]) => [...new Set(rows.map((row) => row[column]))].sort();
  const summary = (work: Work) => ({
    new: comparable(work.new),
    stale: comparable(work.stale),
    // Python lists any one child of an orphaned parent.
    orphaned: idsOf(work.orphaned),
  });
  const work = await one.resolve(feature, samples);
  expect(summary(await other.resolve(feature, samples)), feature).toEqual(summary(work));
  return { new: idsOf(work.new), stale: idsOf(work.stale), orphaned: idsOf(work.orphaned) };
}

export async function agreedRows([one, other]: Sides, feature: string, history = false): Promise<Row[]> {
  const rows = comparable(await one.read(feature, history));
  expect(comparable(await other.read(feature, history)), feature).toEqual(rows);
  return rows;
}

/** Identity, aggregation, expansion and a join. Each side creates tables, and adds to those of the other. */
export function testIncrements(newSides: NewSides): void {
  test.for(ORDERS)("%s writes the root, %s the leaves, and then they change places", async ([, , inOrder]) => {
    const sides = inOrder(await newSides());
    const [first, second] = sides;
    const handOver = async (from: Side, to: Side, feature: string, expected: object) => {
      expect(await agreedWork(sides, feature), feature).toEqual({ ...NOTHING, ...expected });
      await from.compute(feature);
      expect(await to.resolve(feature), feature).toEqual(NOTHING);
    };

    await first.write(VIDEO, VIDEOS);
    await handOver(second, first, TRANSCRIPT, { new: [1, 10, 2, 3, 4] });
    await handOver(second, first, VOICE, { new: [ZOE, "ann", "bob"] });
    await handOver(second, first, CHUNK, { new: [1, 10, 2, 3, 4] });
    await handOver(second, first, SUMMARY, { new: [10, 2, 3, 4] });

    await second.write(VIDEO, [video(2, "ann", { audio: "b" }), video(3, ZOE, { picture: "q" }), video(5, "cy")]);
    await handOver(first, second, TRANSCRIPT, { new: [5], stale: [2] });
    await handOver(first, second, VOICE, { new: ["cy"], stale: ["ann"] });
    await handOver(first, second, CHUNK, { new: [5], stale: [2, 3] });
    await handOver(first, second, SUMMARY, { new: [5], stale: [2, 3] });

    expect(await agreedRows(sides, CHUNK)).toHaveLength(12);
    expect(await agreedRows(sides, VOICE)).toContainEqual(
      expect.objectContaining({ speaker: "ann", lengths: [0.5, 1.5, 9.5] }),
    );
  });
}

/** The short form, for further settings: Python takes most of a second for each resolve. */
export function testHashes(newSides: NewSides): void {
  test("each side finds nothing to do in a leaf that the other wrote", async () => {
    const [python, typescript] = await newSides();
    await python.write(VIDEO, VIDEOS);
    await typescript.compute(VOICE);
    expect(await python.resolve(VOICE)).toEqual(NOTHING);
    await python.compute(CHUNK);
    expect(await typescript.resolve(CHUNK)).toEqual(NOTHING);
    expect(await agreedWork([python, typescript], VIDEO, VIDEOS)).toEqual(NOTHING);
  });
}

export function testDeletes(newSides: NewSides): void {
  test.for(ORDERS)("deletes cross over when %s created the tables, and %s did not", async ([, , inOrder]) => {
    const sides = inOrder(await newSides());
    const [first, second] = sides;
    await first.write(VIDEO, VIDEOS);
    for (const feature of [TRANSCRIPT, VOICE]) await first.compute(feature);

    await first.delete(VIDEO, "video_id = 2");
    await second.delete(VIDEO, "speaker = 'bob'");
    await second.delete(TRANSCRIPT, "video_id = 1");
    expect(await agreedWork(sides, TRANSCRIPT)).toEqual({ new: [1], stale: [], orphaned: [2, 4] });
    expect(await agreedWork(sides, VOICE)).toEqual({ new: [], stale: ["ann"], orphaned: ["bob"] });
    expect(await agreedRows(sides, VIDEO, true)).toHaveLength(VIDEOS.length + 2);

    // Each revives what the other deleted.
    await second.write(VIDEO, [video(2, "ann")]);
    await first.write(VIDEO, [video(4, "bob", { audio: "b" })]);
    await second.delete(VIDEO, "video_id = 10", false);
    expect(await agreedWork(sides, TRANSCRIPT)).toEqual({ new: [1], stale: [4], orphaned: [10] });
  });
}

export function testRootVersions(newSides: NewSides): void {
  test.for(ORDERS)("a root that %s wrote is up to date for %s, and its data versions count", async ([, , inOrder]) => {
    const sides = inOrder(await newSides());
    const [first, second] = sides;
    await first.write(VIDEO, VIDEOS);
    await second.compute(TRANSCRIPT);
    const listing = [
      video(1, "ann"),
      video(2, "ann", { picture: "é" }),
      video(3, ZOE),
      video(4, "bob"),
      video(6, "cy"),
    ];
    expect(await agreedWork(sides, VIDEO, listing)).toEqual({ new: [6], stale: [2], orphaned: [10] });

    const withContent = (id: number, audio: string) => ({
      ...video(id, "ann", { audio: "again" }),
      metaxy_data_version_by_field: { audio, "picture_key-frames": `p${id}` },
    });
    await first.write(VIDEO, [withContent(1, "a1"), withContent(2, "other")]);
    expect(await agreedWork(sides, TRANSCRIPT)).toEqual({ ...NOTHING, stale: [2] });
  });
}

export function testColumnTypes(newSides: NewSides): void {
  test.for(ORDERS)("columns keep their values in a table that %s created and %s added to", async ([, , inOrder]) => {
    const [python, typescript] = await newSides();
    for (const [id, side] of inOrder([python, typescript]).entries()) {
      await side.write(VIDEO, [video(id, "ann")]);
      await side.compute("video/details");
    }
    const row = expect.objectContaining(DETAILS);
    expect(await typescript.read("video/details")).toEqual([row, row]);
    // As they arrive in JSON.
    const rowInPython = { ...DETAILS, checksum: Number(DETAILS.checksum), taken: "2031-02-03 04:05:06.789000+00:00" };
    expect(await python.read("video/details")).toMatchObject([rowInPython, rowInPython]);
  });
}
