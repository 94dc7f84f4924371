/** The codes that Python Metaxy's command line prints, and that scripts written for it look for. */
type CommandErrorCode =
  | "MISSING_REQUIRED_FLAG"
  | "CONFLICTING_FLAGS"
  | "FEATURES_NOT_FOUND"
  | "INVALID_FEATURE_KEY"
  | "SNAPSHOT_ERROR"
  | "SNAPSHOT_LOAD_FAILED";

/** An error of the command line itself. Its details become properties of the JSON error. */
export class CommandError extends Error {
  override readonly name = "CommandError";

  constructor(
    readonly code: CommandErrorCode,
    message: string,
    readonly details: Readonly<Record<string, unknown>> = {},
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export function conflict(first: string, second: string): CommandError {
  return new CommandError("CONFLICTING_FLAGS", `Pass ${first} or ${second}, not both.`, {
    conflicting_flags: [first, second],
  });
}
