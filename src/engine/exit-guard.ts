/**
 * Lets the process end while queries run.
 *
 * Node waits for DuckDB's threads on exit, so running queries are interrupted first. A thread that is waiting for the
 * xxHash callback never wakes, since JavaScript no longer runs; only a signal from outside ends such a process.
 */
import { spawn } from "node:child_process";
import type { Connection } from "@duckdb/node-bindings";
import { duckdb } from "./bindings.js";

const WATCHDOG = `
const parent = process.ppid;
if (parent === Number(process.argv[1])) setTimeout(() => {
  if (process.ppid !== parent) return;
  console.error("metaxy-ts: process.exit() was called during a query, so the process was killed. Await store.close() first.");
  process.kill(parent, "SIGKILL");
}, 2000);`;

const running = new Map<Connection, { readonly callsBack: boolean }>();
let listening = false;

function onExit(): void {
  for (const connection of running.keys()) duckdb().interrupt(connection);
  if ([...running.values()].some(({ callsBack }) => callsBack)) {
    spawn(process.execPath, ["-e", WATCHDOG, String(process.pid)], { stdio: ["ignore", "ignore", "inherit"] });
  }
}

/** Returns the function to call when the query has ended. */
export function guardExit(connection: Connection, callsBack: boolean): () => void {
  if (!listening) process.prependOnceListener("exit", onExit);
  listening = true;
  running.set(connection, { callsBack });
  return () => running.delete(connection);
}
