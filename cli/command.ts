/**
 * How a command is declared: as the default export of a file in commands/.
 *
 * `metaxy --help` loads every such file. So it imports only types, this file, command-error.ts, parameters.ts,
 * shared-parameters.ts, output/text.ts and the errors of src/model, and its `run` loads whatever else it needs with
 * `await import()`.
 */
import type { InputOf, Parameters } from "./parameters.js";
import type { Session } from "./session.js";

interface Named {
  /** The words after `metaxy`, such as `"metadata status"`. */
  readonly name: string;
  /** Other spellings of the last word. */
  readonly aliases?: readonly string[];
  /** One line for lists of commands, without a full stop. */
  readonly summary: string;
}

/** A word that only leads to commands, such as `metadata`. */
export interface Group extends Named {}

export interface Command<Takes extends Parameters = Parameters> extends Named {
  /** What the command's own help and the reference add to the summary. */
  readonly details?: string;
  /** Whole command lines. */
  readonly examples: readonly [string, ...string[]];
  /** Arguments, in order, and options. The key `dryRun` is the option `--dry-run`. */
  readonly takes: Takes;
  run(input: InputOf<Takes>, session: Session): Promise<void>;
}

/** What a command's `run` is given, for the code that it loads. */
export type InputFor<Declared> = Declared extends Command<infer Takes> ? InputOf<Takes> : never;

export function defineCommand<Takes extends Parameters>(command: Command<Takes>): Command<Takes> {
  return command;
}

export function defineGroup(group: Group): Group {
  return group;
}

export function isCommand(entry: Command | Group): entry is Command {
  return "run" in entry;
}
