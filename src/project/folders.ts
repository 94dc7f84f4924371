import { dirname, resolve } from "node:path";

/** The folder, then each one above it. */
export function foldersUpFrom(folder: string): string[] {
  const parent = dirname(folder);
  return parent === folder ? [folder] : [folder, ...foldersUpFrom(parent)];
}

/** A path that was written on Windows also works elsewhere. */
export function withSlashes(path: string): string {
  return path.replaceAll("\\", "/");
}

export function resolveWritten(folder: string, path: string): string {
  return resolve(folder, withSlashes(path));
}

/** Why a path from a config file cannot be what its author meant. */
export function pathProblem(path: string): string | undefined {
  if (path === "") return "The path is empty.";
  if (/\p{Cc}/u.test(path)) {
    return "The path holds a control character, since in double quotes a backslash starts an escape. Use single quotes, or /.";
  }
  if (process.platform !== "win32" && /^[a-z]:[\\/]/i.test(path)) {
    return "The path starts with a Windows drive, which this system lacks. Use a path relative to the file.";
  }
  return undefined;
}
