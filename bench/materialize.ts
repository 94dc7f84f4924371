/** What `materialize` adds to a `compute` that does next to nothing. Each case runs in a process of its own. */
import type { Case, Measured } from "./materialize-worker.js";
import { figure, inFolder, megabytes, printTable } from "./support/measure.js";
import { inNode } from "./support/processes.js";

const CASES: Record<Case, string> = {
  root: "A root, from its listing",
  identity: "Identity, all new",
  aggregation: "Aggregation, groups of 10",
  expansion: "Expansion, one child each",
  change: "The root again, all changed",
  stale: "Identity, all stale, with previous rows",
};

export function materializeOverhead(rows: number): Promise<void> {
  return inFolder(async (folder) => {
    const cells: string[][] = [];
    for (const [name, label] of Object.entries(CASES)) {
      const { milliseconds, processorMicros, commits, heap, resident } = await inNode<Measured>(
        "materialize-worker.ts",
        {
          name,
          folder,
          rows,
        },
      );
      cells.push([
        label,
        figure((1000 * milliseconds) / rows),
        figure(processorMicros / rows),
        figure(commits),
        heap.map(megabytes).join(", "),
        resident.map(megabytes).join(", "),
      ]);
    }
    printTable(
      `materialize, ${figure(rows)} samples, with the resolve and the writes`,
      ["Case", "µs per sample", "Processor µs", "Commits", "Peak heap in each quarter", "Peak memory in each quarter"],
      cells,
    );
  });
}
