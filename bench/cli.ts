/** How long the command line takes to answer, against a Node process that does nothing. */
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { figure, median, printTable } from "./support/measure.js";

const ROUNDS = 31;
const inRepository = (path: string): string => fileURLToPath(new URL(`../${path}`, import.meta.url));

// These would add the same cost to every process, and so flatter the ratio.
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, NODE_OPTIONS: undefined };

function timed(args: readonly string[]): number {
  const start = performance.now();
  execFileSync(process.execPath, args, { cwd: inRepository(""), env, stdio: "pipe" });
  return performance.now() - start;
}

export async function startUp(): Promise<void> {
  timed([inRepository("scripts/refresh-dist.js")]);
  const commands = ["--help", "metadata status --help", "config print", "list features"];
  const cases = [
    { name: "node -e 0", args: ["-e", "0"] },
    ...commands.map((it) => ({ name: `metaxy ${it}`, args: [inRepository("dist/cli/main.js"), ...it.split(" ")] })),
  ];
  // In turns, so that a busy moment slows every case alike.
  const rounds = Array.from({ length: ROUNDS }, () => cases.map(({ args }) => timed(args)));
  const medians = cases.map((_, at) => median(rounds.map((round) => round[at] ?? Number.NaN)));
  const [bare = Number.NaN] = medians;
  printTable(
    `Starting the command line, median of ${ROUNDS}`,
    ["Command", "ms", "× bare Node"],
    medians.map((ms, at) => [`\`${cases[at]?.name}\``, figure(ms), figure(ms / bare)]),
  );
}
