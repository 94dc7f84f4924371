import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { BaseFeature, scanFile } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { defined, expectRefusal, inOrder, storeWith, temporaryFolder } from "../support/stores.js";
import { CSV, FROM_ETAG, saved, VIDEOS, videoFeatures } from "./videos.js";

const { Video } = defined(videoFeatures);
const videosIn = (content, name?, options = {}) =>
  scanFile(saved(content, name), { feature: Video, ...options }).toArray();
const utf16 = (text) => Buffer.from(text, "utf16le");
const [HEADER, FIRST, SECOND] = CSV.split("\n");
const JSONL = VIDEOS.map((row) => JSON.stringify(row)).join("\n");

const GERMAN = `Videos im März;;;;;;
;;;;;;
Video ID ;SPEAKER;Duration;Views;Recorded At;Public;etag
007;Zoë Müller;31,5;1.200;04.03.2026 09:30;WAHR;9f2c
;;;;;;
008;Lee, Ann;1.234,25;;25.01.2026 17:05:09;FALSCH;41d7
`.replaceAll("\n", "\r\n");

/** One column's values, each read from a line of its own. */
async function valuesOf(schema, cells, options = {}, delimiter = ",") {
  const { Item } = defined(() => ({
    Item: BaseFeature({ key: "item", idColumns: ["id"], columns: { id: z.int(), x: schema } }),
  }));
  const lines = cells.map((cell, id) => `${id}${delimiter}"${cell.replaceAll('"', '""')}"`);
  const rows = await scanFile(saved([`id${delimiter}x`, ...lines].join("\n")), { feature: Item, ...options }).toArray();
  return rows.map(({ x }) => x);
}

describe("a file gives the same rows however it was saved", () => {
  test.for(
    Object.entries({
      clean: CSV,
      "a byte-order mark": `\uFEFF${CSV}`,
      "UTF-16": utf16(`\uFEFF${CSV}`),
      "UTF-16, big-endian": utf16(`\uFEFF${CSV}`).swap16(),
      "UTF-16 with no mark": utf16(CSV),
      "Windows-1252": Buffer.from(CSV, "latin1"),
      gzip: gzipSync(CSV),
      CRLF: CSV.replaceAll("\n", "\r\n"),
      CR: CSV.replaceAll("\n", "\r"),
      "mixed line ends and none at the end": `${HEADER}\r\n${FIRST}\n${SECOND}`,
      "a German spreadsheet": Buffer.from(GERMAN, "latin1"),
      tabs: GERMAN.replaceAll(";", "\t"),
      "a sep= line": `sep=|\n${GERMAN.replaceAll(";", "|")}`,
      "a title with a stray quotation mark": `"Videos, March\n# Source: camera\n\n${CSV}`,
      "group names above the header": `Details,,Numbers,,,,\n${CSV}`,
      "blank rows": `\n${HEADER}\n\n${FIRST}\n   \n,,,,,,\n${SECOND}\n\n\n`,
      "spaces around cells": CSV.replace(/,(?! )/g, " , "),
      "a trailing separator": CSV.replaceAll("\n", ",\n"),
      "row numbers from pandas": `,${HEADER}\n0,${FIRST}\n1,${SECOND}\n`,
      "two exports joined": `${HEADER}\n${FIRST}\n\uFEFF${HEADER}\n${SECOND}\n`,
      "a code fence": `\`\`\`csv\n${CSV}\`\`\`\n`,
      "American dates": CSV.replace("2026-03-04T09:30:00", "3/4/2026 9:30 AM").replace(
        "2026-01-25T17:05:09",
        "1/25/2026 5:05:09 PM",
      ),
    }),
  )("CSV: %s", async ([, content]) => expect(await videosIn(content)).toEqual(VIDEOS));

  test.for(
    Object.entries({
      "an array": JSON.stringify(VIDEOS, null, 2),
      lines: JSONL,
      "blank lines, CRLF and a byte-order mark": `\uFEFF${JSONL.replace("\n", "\r\n  \r\n")}\r\n`,
      "UTF-16": utf16(`\uFEFF${JSON.stringify(VIDEOS)}`),
      "a comment and a trailing comma": `// it's [all] {here}\n[${JSONL.replace("\n", ",")},]`,
      "a comma after the last value": JSONL.replaceAll("}", ", }"),
      "numbers as text, and other names": JSONL.replace("31.5", '"31.5"').replaceAll("video_id", "videoId"),
    }),
  )("JSON: %s", async ([, content]) => {
    for (const name of ["a.json", "a.JSONL"]) expect(await videosIn(content, name)).toEqual(VIDEOS);
  });

  test("a file with no telling name is known by its content", async () => {
    const parquet = saved("", "rows");
    await scanFile(saved(CSV), { feature: Video }).writeParquet(parquet);
    expect(await scanFile(parquet, { feature: Video }).toArray()).toEqual(VIDEOS);
    for (const content of [CSV, JSONL]) expect(await videosIn(content, "rows.txt")).toEqual(VIDEOS);
  });

  test("any text survives, across the pieces in which a file is read", async () => {
    const texts = fc.sample(fc.string({ unit: fc.constantFrom(..."a é😀,;\"'\\{}[]\n\r\t") }), {
      numRuns: 9000,
      seed: 1,
    });
    const rows = texts.map((text, id) => ({ id: String(id), text: `<${text}>` }));
    const csv = `id,text\n${rows.map(({ id, text }) => `${id},"${text.replaceAll('"', '""')}"`).join("\n")}`;
    expect(await scanFile(saved(csv)).toArray()).toEqual(rows);
    expect(await scanFile(saved(utf16(`\uFEFF${JSON.stringify(rows)}`), "a.json")).toArray()).toEqual(rows);
  });

  test("a line break in a cell does not depend on the file's line ends", async () => {
    expect(await scanFile(saved('id,x\r\n1,"a\r\nb"\r\n')).toArray()).toEqual([{ id: "1", x: "a\nb" }]);
  });

  test("accents are composed only on request", async () => {
    const decomposed = CSV.normalize("NFD");
    expect((await videosIn(decomposed))[0].speaker).toBe("Zoë Müller".normalize("NFD"));
    expect(await videosIn(decomposed, "a.csv", { normalize: true })).toEqual(VIDEOS);
  });

  test("what was assumed is told", async () => {
    const notices: string[] = [];
    await videosIn(Buffer.from(GERMAN, "latin1"), "a.csv", { onNotice: (it) => notices.push(it) });
    expect(notices).toEqual([expect.stringContaining("Windows-1252"), expect.stringContaining("header is on line 3")]);
  });

  test("Windows-1252 is not taken for Latin-1", async () => {
    const bytes = Buffer.from("id,x\n1,\x93it\x92s\x94 \x96 5 \x80\n", "latin1");
    expect(await scanFile(saved(bytes)).toArray()).toEqual([{ id: "1", x: "“it’s” – 5 €" }]);
  });
});

describe("the schema decides the types", () => {
  test("with no schema, a cell is a text", async () => {
    const rows = await scanFile(saved("Report, final\n\nid;price;n\n007;1,5;1\n008;2,5;\n")).toArray();
    expect(rows).toEqual([
      { id: "007", price: "1,5", n: "1" },
      { id: "008", price: "2,5", n: null },
    ]);
    expect(await scanFile(saved("id,x\n")).filter({ id: "a" }).select("x").count()).toBe(0);
  });

  test("a write and a resolve bring their feature's schemas, also to a filter", async () => {
    const { store, Video } = await storeWith(videoFeatures);
    const file = scanFile(saved(CSV), FROM_ETAG);
    await store.write(Video, file.filter("duration > 100"));
    expect(await store.read(Video).toArray()).toMatchObject([VIDEOS[1]]);
    await using increment = await store.resolveUpdate(Video, { samples: file });
    expect(await increment.new.toArray()).toMatchObject([VIDEOS[0]]);
    await store.write(Video, file);
    expect(inOrder(await store.read(Video).toArray())).toMatchObject(inOrder(VIDEOS));
  });

  test("numbers", async () => {
    const spelt = [
      "1,234.5",
      "−2",
      "(3)",
      "4-",
      "+5",
      "６",
      "1e-2",
      ".5",
      "1 234 567",
      "1'000",
      "12,34,567",
      "n/a",
      "",
    ];
    const numbers = [1234.5, -2, -3, -4, 5, 6, 0.01, 0.5, 1234567, 1000, 1234567, null, null];
    expect(await valuesOf(z.number().nullable(), spelt)).toEqual(numbers);
    expect(await valuesOf(z.int(), ["12.0", "1.2e3", "1,200", "007"])).toEqual([12, 1200, 1200, 7]);
    expect(await valuesOf(z.bigint(), ["9007199254740993", "-9,007,199,254,740,993"])).toEqual([
      2n ** 53n + 1n,
      -(2n ** 53n) - 1n,
    ]);
    await expectRefusal(valuesOf(z.int(), ["9007199254740993"]), "PRECISION_LOSS", "line 2", "z.bigint()");
    for (const bad of ["1.5", "0x10", "1,2,3", "about 3", "#DIV/0!", "10²", "-", "1e-999999999"])
      await expectRefusal(valuesOf(z.int(), [bad]), "INVALID_ROW", "line 2", bad);
  });

  test("dates", async () => {
    const days = [
      "2026-03-14",
      "2026/3/14",
      "20260314",
      "14.03.2026",
      "14 Mar 2026",
      "14-Mar-26",
      "March 14th, 2026",
      "2026年3月14日",
    ];
    expect(await valuesOf(z.date(), days)).toEqual(days.map(() => new Date("2026-03-14")));
    expect(await valuesOf(z.iso.date(), days)).toEqual(days.map(() => "2026-03-14"));
    const times = [
      "2026-03-14T00:30:00.0000000Z",
      "2026-03-14 02:30+02",
      "Sat, 14 Mar 2026 00:30:00 GMT",
      "14 Mar 2026 12:30 a.m.",
      "2026-03-13 19:30:00 -0500",
    ];
    expect(await valuesOf(z.date(), times)).toEqual(times.map(() => new Date("2026-03-14T00:30Z")));
    for (const bad of ["2026-02-30", "14 Foo 2026", "13/13/2026", "2026-03-14 25:00", "2026-03-14 10:00 EST"])
      await expectRefusal(valuesOf(z.date(), [bad]), "INVALID_ROW", bad, "not a date");
    await expectRefusal(valuesOf(z.date(), ["2026-03-14 00:00:00.1234567"]), "PRECISION_LOSS", "microseconds");
  });

  test("lists, objects, bytes, defaults and transforms", async () => {
    const shape = z.object({ at: z.date(), n: z.array(z.bigint()) });
    expect(await valuesOf(shape, ['{"at": "2026-03-14", "n": [1, 9007199254740993]}'])).toEqual([
      { at: new Date("2026-03-14"), n: [1n, 2n ** 53n + 1n] },
    ]);
    expect(await valuesOf(z.instanceof(Float32Array), ["[0.5, 1]"])).toEqual([Float32Array.of(0.5, 1)]);
    expect(await valuesOf(z.instanceof(Uint8Array), ["AQL/"])).toEqual([Uint8Array.of(1, 2, 255)]);
    expect(await valuesOf(z.json(), ['{"a": 1}', "word", "007", "7"])).toEqual([{ a: 1 }, "word", "007", 7]);
    expect(await valuesOf(z.int().default(3), ["", "4"])).toEqual([3, 4]);
    expect(await valuesOf(z.string(), ["", " a ", "NA"])).toEqual(["", " a ", "NA"]);
    const split = z
      .string()
      .transform((text) => text.split("|"))
      .pipe(z.array(z.string()));
    expect(await valuesOf(split, ["a|b"])).toEqual([["a", "b"]]);
  });

  test("a long integer in JSON keeps every digit", async () => {
    const [row] = await videosIn(JSONL.replace('"007"', "12345678901234567891"), "a.jsonl");
    expect(row.video_id).toBe("12345678901234567891");
  });
});

describe("what is ambiguous is settled by the rest of the file, or by an option", () => {
  test("the order of day and month", async () => {
    await expectRefusal(
      valuesOf(z.date(), ["05/05/2026", "03/04/2026"]),
      "AMBIGUOUS_FILE",
      "line 3",
      "03/04/2026",
      "--date-order dmy",
    );
    expect(await valuesOf(z.date(), ["03/04/2026"], { dateOrder: "mdy" })).toEqual([new Date("2026-03-04")]);
    const late = await valuesOf(z.date(), [...Array(6000).fill("03/04/2026"), "13/04/2026"]);
    expect(late[0]).toEqual(new Date("2026-04-03"));
    await expectRefusal(valuesOf(z.date(), ["13/04/2026", "04/13/2026"]), "INVALID_ROW", "line 3", "13/04/2026");
    await expectRefusal(valuesOf(z.date(), ["13/04/2026"], { dateOrder: "mdy" }), "INVALID_ROW", "mdy");
    await expectRefusal(valuesOf(z.date(), ["25/01/26"]), "AMBIGUOUS_FILE", "--date-order ymd");
    expect(await valuesOf(z.date(), ["25/01/26"], { dateOrder: "ymd" })).toEqual([new Date("2025-01-26")]);
  });

  test("the decimal mark", async () => {
    expect(await valuesOf(z.number(), ["1.234"])).toEqual([1.234]);
    expect(await valuesOf(z.number(), ["1.234", "0,5"])).toEqual([1234, 0.5]);
    await expectRefusal(valuesOf(z.number(), ["1,234"]), "AMBIGUOUS_FILE", "1234 or 1.234", "--decimal");
    await expectRefusal(valuesOf(z.number(), ["1.234"], {}, ";"), "AMBIGUOUS_FILE", "--decimal");
    expect(await valuesOf(z.number(), ["1.234"], { decimal: "," }, ";")).toEqual([1234]);
    await expectRefusal(valuesOf(z.number(), ["0.5", "0,5"]), "INVALID_ROW", "line 3", "decimal mark");
  });

  test("a number for a date", async () => {
    await expectRefusal(valuesOf(z.date(), ["46095"]), "AMBIGUOUS_FILE", "--date-numbers excel");
    const expected = [new Date("2026-03-14T09:30Z")];
    expect(await valuesOf(z.date(), ["46095.3958333333"], { dateNumbers: "excel" })).toEqual(expected);
    expect(await valuesOf(z.date(), ["1773480600"], { dateNumbers: "unix" })).toEqual(expected);
    expect(await valuesOf(z.date(), ["1773480600000"], { dateNumbers: "unix-ms" })).toEqual(expected);
  });

  test.for([
    ["windows-1251", "cff0e8e2e5f2", "Привет"],
    ["windows-1250", "5061776cf3b3", "Pawlół"],
    ["gbk", "c4d0", "男"],
    ["shift_jis", "93fa967b", "日本"],
  ])("the code page %s", async ([encoding, hex, text]) => {
    const path = saved(Buffer.concat([Buffer.from("id,x\n1,a\n2,"), Buffer.from(hex, "hex")]));
    await expectRefusal(scanFile(path).toArray(), "AMBIGUOUS_FILE", "line 3", "--encoding");
    expect((await scanFile(path, { encoding }).toArray())[1]).toEqual({ id: "2", x: text });
  });

  test("one stray byte does not turn UTF-8 into a code page", async () => {
    await expectRefusal(
      videosIn(Buffer.concat([Buffer.from(CSV), Buffer.from("009,Ren\xe9", "latin1")])),
      "AMBIGUOUS_FILE",
      "line 4",
    );
  });

  test("a row of totals", async () => {
    const content = `${CSV}Total,,1265.75,1200,,,\n`;
    await expectRefusal(videosIn(content), "AMBIGUOUS_FILE", "line 4", "--skip-footer 1");
    expect(await videosIn(content, "a.csv", { skipFooter: 1 })).toEqual(VIDEOS);
    expect(await scanFile(saved("id,n\ntotal,1\n"), { skipFooter: 0 }).count()).toBe(1);
  });

  test("the header's line, the delimiter and quotation marks", async () => {
    const path = saved('a:b\nid:x\n1:"q\n');
    expect(await scanFile(path, { headerLine: 2, delimiter: ":", quotes: false }).toArray()).toEqual([
      { id: "1", x: '"q' },
    ]);
    await expectRefusal(scanFile(path, { headerLine: 9 }).toArray(), "INVALID_FILE", "line 9", "--header-line");
  });
});

describe("a bad row is named by its line", () => {
  const twoLines = FIRST.replace("Zoë Müller", '"Zoë\r\nMüller"');
  const csvWith = (row) => `Title\r\n${HEADER}\r\n\r\n${twoLines}\r\n${row}\r\n${SECOND}\r\n`;

  test.for([
    [FIRST.replace("31.5", "long"), 'column "duration"', "not a number"],
    [FIRST.replace("31.5", ""), 'column "duration"', "Give it a value"],
    [FIRST.replace("007", ""), 'column "video_id"', "no ID"],
    [FIRST.replace("true", "maybe"), 'column "public"', "neither"],
    [FIRST.replace("Zoë Müller", "Müller, Zoë"), "8 cells", "quotation marks"],
    ["009,Bob", "2 cells", "header on line 2"],
    [FIRST.replace("Zoë", '"Zoë'), "quotation mark", "--no-quotes"],
  ])("CSV: %s", async ([row, ...parts]) => {
    const code = parts[1] === "--no-quotes" ? "INVALID_FILE" : "INVALID_ROW";
    await expectRefusal(videosIn(csvWith(row)), code, "videos.csv", "line 6", ...parts);
  });

  test("far into a file", async () => {
    const content = `${HEADER}\n${`${FIRST}\n`.repeat(5000)}${FIRST.replace("31.5", "NaN")}\n`;
    await expectRefusal(videosIn(content), "INVALID_ROW", "line 5002,");
  });

  test("a quotation mark inside a cell is text, and an unclosed one still swallows no row", async () => {
    expect(await scanFile(saved('id,x\n1,a\n2,5" disk\n3,"b,c"\n')).select("x").toArray()).toEqual([
      { x: "a" },
      { x: '5" disk' },
      { x: "b,c" },
    ]);
    await expectRefusal(scanFile(saved('id,x\n1,5" disk\n2,"a\n3,"b"\n')).toArray(), "INVALID_FILE", "line 3");
  });

  test.for([
    [`${JSONL}\n\n{"video_id": "009"}`, "INVALID_ROW", 'line 4, column "speaker"'],
    [`${JSONL}\n{"video_id": NaN}`, "INVALID_FILE", "line 3: the row that starts here is not JSON"],
    [`${JSONL}\n{"video_id": "0\n${JSONL}`, "INVALID_FILE", "line 3: a text has no closing"],
    [`${JSONL}\n{"video_id": 1\n${JSONL}`, "INVALID_FILE", "line 3: the row that starts here has no end"],
    [`[${JSONL.replace("\n", ",\n")},`, "INVALID_FILE", "line 2: the array has no end"],
    [JSON.stringify({ data: VIDEOS }), "INVALID_ROW", 'the list under "data"'],
    ["[1, 2]", "INVALID_FILE", "line 1"],
    ['{"__proto__": {}}', "INVALID_FILE", "__proto__"],
  ] as const)("JSON: case %#", ([content, code, part]) => expectRefusal(videosIn(content, "a.json"), code, part));

  test("a header that lacks a column, or has one twice", async () => {
    await expectRefusal(
      videosIn(CSV.replace("duration", "duraton")),
      "INVALID_FILE",
      "line 1",
      '"duration"',
      '"duraton"',
    );
    await expectRefusal(videosIn(CSV.replace("etag", "Video ID")), "INVALID_FILE", '"Video ID"', "both");
    await expectRefusal(
      scanFile(saved("a,,c\n1,2,3\n"), { headerLine: 1 }).toArray(),
      "INVALID_ROW",
      "line 2",
      "no name",
    );
  });

  test("too many columns, in a header or spread over rows", async () => {
    const names = Array.from({ length: 20_000 }, (_, n) => `c${n}`);
    await expectRefusal(scanFile(saved(names.join())).count(), "LIMIT_EXCEEDED", "line 1:", "2000 columns");
    const rows = names.map((name) => `{"${name}": 1}`).join("\n");
    await expectRefusal(scanFile(saved(rows, "a.jsonl")).count(), "LIMIT_EXCEEDED", "line 2001:");
  });

  test("what is no table at all", async () => {
    for (const name of ["a.csv", "a.json", "a.jsonl"])
      await expectRefusal(videosIn("\n", name), "INVALID_FILE", "empty");
    await expectRefusal(
      videosIn(Buffer.from("504b03041400", "hex"), "a.xlsx"),
      "INVALID_FILE",
      "Save the sheet as CSV",
    );
    await expectRefusal(videosIn("ARROW1\0\0", "a.arrow"), "INVALID_FILE", "Save it as Parquet");
    await expectRefusal(videosIn(gzipSync(CSV).subarray(0, 60)), "INVALID_FILE", "whole");
    await expectRefusal(scanFile(temporaryFolder()).count(), "INVALID_FILE", "folder");
    await expectRefusal(() => scanFile("a.csv", { encoding: "klingon" }), "INVALID_ARGUMENT", "encoding");
  });
});

test("of two joined exports with different headers, no row is dropped or read into the wrong columns", async () => {
  const columns = { id: z.string(), path: z.string(), note: z.string().optional() };
  const { Item } = defined(() => ({ Item: BaseFeature({ key: "item", idColumns: ["id"], columns }) }));
  const notices: string[] = [];
  const onNotice = (message: string) => notices.push(message);
  const read = (...lines: string[]) => scanFile(saved(lines.join("\n")), { feature: Item, onNotice }).toArray();

  await expectRefusal(read("id,path", "a,a.mp4", "id,path,note", "b,b.mp4,x"), "INVALID_ROW", "line 3", "3 cells");
  await expectRefusal(read("id,path", "a,a.mp4", "path,id", "b.mp4,b"), "AMBIGUOUS_FILE", "line 3", "another order");
  const rows = await read("id,path", "a,a.mp4", "ID,Path", "b,b.mp4", "id,path", "path,path");
  expect(rows.map(({ id }) => id)).toEqual(["a", "b", "path"]);
  expect(notices).toEqual([expect.stringContaining("the header is repeated")]);
});
