/** Installs the named Python environments, or all, and prints their folders. */
import { environmentNames, pythonEnvironment } from "./environment.js";

const named = process.argv.slice(2);
try {
  for (const name of named.length > 0 ? named : await environmentNames()) {
    console.log((await pythonEnvironment(name)).folder);
  }
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
