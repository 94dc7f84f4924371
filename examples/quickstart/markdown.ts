/** Separates a Markdown file's prose from its code blocks, so that each can have a version of its own. */
import { Lexer, type MarkedToken, type Token } from "marked";

export interface Section {
  heading: string;
  text: string;
}

export interface Parsed {
  readonly sections: Section[];
  readonly codeBlocks: string[];
}

const FRONT_MATTER = /^---[ \t]*\n(?=[\w-]+:)[\s\S]*?\n---[ \t]*(\n|$)/;

// Lexer's type allows for the tokens of extensions, and none is in use.
const known = (tokens: readonly Token[]): readonly MarkedToken[] => tokens as MarkedToken[];
const withoutTags = (html: string): string => html.replace(/<!--[\s\S]*?(-->|$)|<[^<>]*>/g, " ");
const oneLine = (text: string): string => text.replace(/\s+/g, " ").trim();

function plainText(tokens: readonly Token[]): string {
  const textOf = (token: MarkedToken): string => {
    if ("tokens" in token && token.tokens) return plainText(token.tokens);
    return token.type !== "html" && "text" in token ? token.text : " ";
  };
  return known(tokens).map(textOf).join("");
}

/** The blocks in reading order, with lists and quotes opened up, since they can hold code too. */
function* blocksOf(tokens: readonly Token[]): Generator<MarkedToken> {
  for (const token of known(tokens)) {
    if (token.type === "list") yield* blocksOf(token.items);
    else if (token.type === "list_item" || token.type === "blockquote") yield* blocksOf(token.tokens);
    else yield token;
  }
}

function proseOf(block: MarkedToken): string {
  if (block.type === "html") return withoutTags(block.text);
  if (block.type !== "table") return plainText([block]);
  return [...block.header, ...block.rows.flat()].map((cell) => plainText(cell.tokens)).join(" ");
}

/** Markup, line endings and wrapping are dropped, so a change to them alone is no change to the prose. */
export function parseMarkdown(source: string): Parsed {
  let section: Section = { heading: "", text: "" };
  const sections = [section];
  const codeBlocks: string[] = [];
  for (const block of blocksOf(Lexer.lex(source.replace(/\r\n?/g, "\n").replace(FRONT_MATTER, "")))) {
    if (block.type === "code" || (block.type === "html" && "pre" in block && block.pre)) {
      codeBlocks.push(block.text);
    } else if (block.type === "heading") {
      section = { heading: oneLine(plainText(block.tokens)), text: "" };
      sections.push(section);
    } else {
      section.text += ` ${proseOf(block)}`;
    }
  }
  return {
    sections: sections
      .map(({ heading, text }) => ({ heading, text: oneLine(text) }))
      .filter(({ heading, text }) => heading !== "" || text !== ""),
    codeBlocks,
  };
}
