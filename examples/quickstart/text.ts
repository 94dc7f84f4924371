/** The work that is worth not repeating. After changing a function, bump the `codeVersion` of its feature. */
import type { Section } from "./markdown.js";

const CHUNK = /\S.{0,999}(?= |$)|\S{1,1000}/gu;
const WORD = /&#?\w+;|([\p{L}\p{N}][\p{L}\p{M}\p{N}]*)/gu;
const STOP_WORDS = new Set(
  `about also been does each from have https into more must only other should some such than that their them then
   there these they this used using were what when where which will with would your`.split(/\s+/),
);

/** Cuts each section, heading first, into pieces of up to 1,000 characters, between words where it can. */
export function chunksOf(sections: readonly Section[]): Section[] {
  return sections.flatMap(({ heading, text }) =>
    Array.from(`${heading} ${text}`.trim().matchAll(CHUNK), ([piece]) => ({ heading, text: piece })),
  );
}

/** The most frequent items, with ties in a fixed order. */
export function commonest(items: readonly string[], count: number): string[] {
  const counts = new Map<string, number>();
  for (const item of items) counts.set(item, (counts.get(item) ?? 0) + 1);
  return [...counts]
    .sort(([left, leftCount], [right, rightCount]) => rightCount - leftCount || (left < right ? -1 : 1))
    .slice(0, count)
    .map(([item]) => item);
}

/** Stands in for something costly, such as an embedding. */
export function termsOf(text: string): { words: number; terms: string[] } {
  const words = [...text.toLowerCase().matchAll(WORD)].flatMap(([, word]) => word ?? []);
  const telling = words.filter((word) => word.length > 3 && /\p{L}/u.test(word) && !STOP_WORDS.has(word));
  return { words: words.length, terms: commonest(telling, 8) };
}
