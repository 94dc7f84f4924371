/** Damages well-formed input at random. METAXY_TEST_RUNS makes a longer run, and METAXY_TEST_SEED another one. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { MetaxyError } from "metaxy-ts";
import { afterAll, expect, test } from "vitest";

const SEED = Number(process.env.METAXY_TEST_SEED ?? 1);
const RUNS = process.env.METAXY_TEST_RUNS;

const ODD_TEXT = [
  "\0",
  "\r",
  "\n",
  "\t",
  " ",
  "\uFEFF",
  "\u00a0",
  "é",
  "😀",
  "\\",
  '"',
  "'",
  "__proto__",
  "constructor",
];
const ODD_NUMBERS = ["0", "-", ".", "9", "1e999", "9223372036854775808"];

/** One of the samples after a few edits. Now and then a word goes in thousands of times, to find deep recursion. */
export function damaged(samples: readonly string[], words: readonly string[], many = 20_000) {
  const edit = fc.record({
    at: fc.noBias(fc.nat(9999)),
    remove: fc.constantFrom(0, 0, 0, 1, 1, 3, 10, 100),
    insert: fc.oneof(fc.constantFrom("", ...words), fc.constantFrom(...ODD_TEXT, ...ODD_NUMBERS)),
    times: fc.oneof({ weight: 15, arbitrary: fc.constant(1) }, { weight: 1, arbitrary: fc.constant(many) }),
  });
  return fc.tuple(fc.constantFrom(...samples), fc.array(edit, { maxLength: 3 })).map(([sample, edits]) =>
    edits.reduce((text, { at, remove, insert, times }) => {
      const start = at % (text.length + 1);
      return text.slice(0, start) + insert.repeat(times) + text.slice(start + remove);
    }, sample),
  );
}

const ENCODERS = [
  (text: string) => Buffer.from(text, "latin1"),
  (text: string) => Buffer.from(`\uFEFF${text}`, "utf16le"),
  (text: string) => Buffer.from(text, "utf16le").subarray(0, -1),
];

/** Mostly as UTF-8. */
export const encoded = (texts: fc.Arbitrary<string>) =>
  fc.tuple(texts, fc.noBias(fc.nat(15))).map(([text, index]) => ENCODERS[15 - index]?.(text) ?? text);

/** Gives paths in a folder that lasts for the test file. */
export function fileFolder() {
  const folder = mkdtempSync(join(tmpdir(), "metaxy-fuzz-"));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  return (name: string) => join(folder, name);
}

/** A test that `use` takes each input or refuses it with one of `codes`, and that it does both at least once. */
export function fuzz<Input>(
  name: string,
  { inputs, runs, codes }: { inputs: fc.Arbitrary<Input>; runs: number; codes: readonly MetaxyError["code"][] },
  use: (input: Input) => unknown,
) {
  test(name, { ...(RUNS && { timeout: 0 }) }, async () => {
    const outcomes = new Set<string>();
    const property = fc.asyncProperty(inputs, async (input) => {
      try {
        await use(input);
        outcomes.add("taken");
      } catch (error) {
        if (!(error instanceof MetaxyError) || !codes.includes(error.code)) throw error;
        outcomes.add("refused");
      }
    });
    await fc.assert(property, { seed: SEED, numRuns: Number(RUNS ?? runs) });
    expect(outcomes).toEqual(new Set(["taken", "refused"]));
  });
}
