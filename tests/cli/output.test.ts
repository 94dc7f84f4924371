import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Writable } from "node:stream";
import { parse } from "csv-parse/sync";
import fc from "fast-check";
import stringWidth from "string-width";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { csvLine } from "../../cli/output/csv.js";
import { Output } from "../../cli/output/output.js";
import { writeOutputFile } from "../../cli/output/output-file.js";
import { tableLines } from "../../cli/output/table.js";
import { bold, formatBytes, render } from "../../cli/output/text.js";
import { toJson } from "../../src/json/values.js";
import { dateFromMicros } from "../../src/model/timestamp.js";
import { expectRefusal, temporaryFolder } from "../support/stores.js";

const anyText = fc.string({ unit: fc.constantFrom(..."ab ,;\"'=+-@\t\r\n\x1b\x9b\u202e漢é", "👩‍👧", "e\u0301") });
const CONTROL = /[\p{Cc}\u202e]/u;
const plainTable = (...args: Parameters<typeof tableLines>) => tableLines(...args).map((line) => render(line, false));

function outputTo({ env = {}, isTTY = false, failure = undefined } = {}) {
  const written = { stdout: "", stderr: "" };
  const stream = (name: keyof typeof written) => {
    const write = (chunk, _, done) => {
      written[name] += chunk;
      done(name === "stdout" ? failure : undefined);
    };
    return Object.assign(new Writable({ write }), { isTTY, columns: 40 }).on("error", () => {});
  };
  return { written, out: new Output({ stdout: stream("stdout"), stderr: stream("stderr"), env }) };
}

describe("tables", () => {
  test("numbers are aligned right, and wide characters take two columns", () => {
    const rows = [
      ["漢字", 1200, "x"],
      ["abcdef", 7, undefined],
    ];
    expect(plainTable(["Name", "Rows", "Note"], rows, 80)).toEqual([
      "Name     Rows  Note",
      "漢字    1,200  x",
      "abcdef      7",
    ]);
  });

  test("the widest column gives way first, then the last columns, which are named", () => {
    const rows = [["a", "x".repeat(50), 123456]];
    expect(plainTable(["ID", "Text", "Count"], rows, 30)[1]).toBe(`a   ${"x".repeat(16)}…  123,456`);
    const narrow = plainTable(["ID", "Text", "More", "Count"], [["a", "x".repeat(50), "y".repeat(50), 123456]], 30);
    expect(narrow.at(-1)).toBe("No room for 1 column: Count");
  });

  test("whatever the cells hold, every line fits and has no control character", () => {
    const tables = fc.array(fc.array(fc.oneof(anyText, fc.integer()), { minLength: 3, maxLength: 3 }));
    fc.assert(
      fc.property(tables, fc.integer({ min: 1, max: 60 }), (rows, width) => {
        for (const line of plainTable(["a\x1b", "漢字", "c"], rows, width)) {
          expect(stringWidth(line)).toBeLessThanOrEqual(width);
          expect(line).not.toMatch(CONTROL);
        }
      }),
    );
  });

  test("nothing is cut where there is no width", () => {
    expect(plainTable(["a", "b"], [["x".repeat(500), "y"]], Number.POSITIVE_INFINITY)[1]).toBe(`${"x".repeat(500)}  y`);
  });
});

describe("JSON", () => {
  test("it reads back as it was, laid out as JSON.stringify does, with no raw control character", () => {
    fc.assert(fc.property(fc.jsonValue(), (value) => toJson(value, 2) === JSON.stringify(value, null, 2)));
    fc.assert(fc.property(anyText, (text) => JSON.parse(toJson(text)) === text && !CONTROL.test(toJson(text))));
  });

  test("values that JSON lacks lose nothing", () => {
    const row = {
      big: 2n ** 63n - 1n,
      time: dateFromMicros(1_000_001n),
      before: dateFromMicros(-1n),
      bytes: new Uint8Array([255, 0]),
      vector: new Float32Array([0.1, 1 / 3]),
      odd: [Number.NaN, Number.NEGATIVE_INFINITY],
    };
    expect(toJson(row)).toBe(
      '{"big":9223372036854775807,"time":"1970-01-01T00:00:01.000001Z","before":"1969-12-31T23:59:59.999999Z",' +
        '"bytes":"/wA=","vector":[0.1,0.33333334],"odd":["NaN","-Infinity"]}',
    );
  });
});

describe("CSV", () => {
  test("text cannot start a formula, numbers stay numbers, and null differs from empty text", () => {
    const values = ["=1+1", "+a", "-a", "@a", " =a", "\ta", "a;=b", "a-b", -5, -5n, null, "", [1]];
    expect(csvLine(values, false)).toBe(`'=1+1,'+a,'-a,'@a,' =a,"'\ta","a;'=b",a-b,-5,-5,,"",[1]`);
  });

  test("raw text reads back as it was, and otherwise no cell starts a formula under any common separator", () => {
    fc.assert(
      fc.property(fc.array(anyText, { minLength: 2 }), (texts) => {
        expect(parse(csvLine(texts, true))).toEqual([texts]);
        for (const delimiter of [",", ";", "\t"]) {
          const cells = parse(csvLine(texts, false), {
            delimiter,
            relax_quotes: true,
            relax_column_count: true,
            skip_records_with_error: true,
          });
          for (const cell of cells.flat()) expect(cell).not.toMatch(/^ *[=+\-@]/);
        }
      }),
    );
  });
});

describe("streams", () => {
  test.each([
    [true, {}, true],
    [true, { NO_COLOR: "1", FORCE_COLOR: "1" }, false],
    [true, { NO_COLOR: "" }, true],
    [true, { TERM: "dumb" }, false],
    [false, {}, false],
    [false, { FORCE_COLOR: "1" }, true],
  ])("on a terminal: %s, with %o, colour is %s", (isTTY, env, coloured) => {
    const { out, written } = outputTo({ isTTY, env });
    out.print(bold("a\x1b[2J"));
    expect(written.stdout).toBe(coloured ? "\x1b[1ma\\u001b[2J\x1b[22m\n" : "a\\u001b[2J\n");
  });

  test("a closed pipe is no error, and a full disk is", async () => {
    const failing = (code: string) => {
      const { out } = outputTo({ failure: Object.assign(new Error(code), { code }) });
      out.print("a");
      return out.flush();
    };
    expect(await failing("EPIPE")).toBe(false);
    await expectRefusal(failing("ENOSPC"), "IO_FAILED", "ENOSPC", "incomplete");
  });

  test.each([true, false])("long work shows progress only on a terminal (%s), and leaves no trace", async (isTTY) => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const { out, written } = outputTo({ isTTY, env: { NO_COLOR: "1" } });
    await out.progress.during("Quick", async () => vi.advanceTimersByTime(100));
    await out.progress.during("Slow", async (task) => {
      task.detail = "1 of 2";
      vi.advanceTimersByTime(300);
      out.note("said");
    });
    expect(written).toEqual({ stdout: "", stderr: isTTY ? "\r⠸ Slow 1 of 2\x1b[K\r\x1b[Ksaid\n" : "said\n" });
  });
});

test("an output file is replaced whole or not at all", async () => {
  const folder = temporaryFolder();
  const path = join(folder, "rows.csv");
  writeFileSync(path, "old");
  async function* failing() {
    yield "half";
    throw new Error("the query failed");
  }
  await expect(writeOutputFile(path, failing())).rejects.toThrow("the query failed");
  expect([readFileSync(path, "utf8"), readdirSync(folder)]).toEqual(["old", ["rows.csv"]]);
  await writeOutputFile(path, ["new"]);
  expect(readFileSync(path, "utf8")).toBe("new");
  mkdirSync(join(folder, "taken"));
  await expectRefusal(writeOutputFile(join(folder, "taken"), ["x"]), "IO_FAILED", "taken", "Choose another path");
});

test("sizes have three digits and a unit", () => {
  expect([0, 999, 1234, 999_999, 5e9].map(formatBytes)).toEqual(["0 B", "999 B", "1.23 kB", "1 MB", "5 GB"]);
});
