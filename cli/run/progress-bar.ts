import type { RunEvent } from "../../src/pipeline/run-assets.js";
import { formatNumber } from "../output/text.js";

const BAR_WIDTH = 20;

/** Turns a run's events into the words of the progress line: which asset it is at, and how far in. */
export function progressText(report: (detail: string) => void): (event: RunEvent) => void {
  let planned: readonly string[] = [];
  const place = (feature: string): string => `${feature} (${planned.indexOf(feature) + 1} of ${planned.length})`;
  return (event) => {
    if (event.type === "planned") planned = event.features;
    if (event.type === "started") report(place(event.feature));
    if (event.type !== "progress" || event.total === 0) return;
    const { feature, total, computed, failed } = event;
    const bar = "█".repeat(Math.floor((BAR_WIDTH * (computed + failed)) / total)).padEnd(BAR_WIDTH, "░");
    const failures = failed > 0 ? `, ${formatNumber(failed)} failed` : "";
    report(`${place(feature)} ${bar} ${formatNumber(computed + failed)}/${formatNumber(total)}${failures}`);
  };
}
