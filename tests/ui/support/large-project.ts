/** 300 features: twelve teams, each with a tree of its own, some of which also use a neighbour's work. */
import { FeatureGraph, FeatureSpec } from "metaxy-ts";

const TEAMS = "ads audio billing catalog fraud geo images logs news ranking search video".split(" ");
const STEPS = "clean split label score embed".split(" ");
const PER_TEAM = 25;

const keyOf = (team: number, position: number) =>
  `${TEAMS[team]}/${position === 0 ? "raw" : `${STEPS[position % STEPS.length]}_${position}`}`;

export function largeGraph() {
  const graph = new FeatureGraph({ project: "platform" });
  for (const team of TEAMS.keys()) {
    for (let position = 0; position < PER_TEAM; position++) {
      const own = position > 0 ? [keyOf(team, (position - 1) >> 1)] : [];
      const borrowed = team > 0 && position % 6 === 5 ? [keyOf(team - 1, position - 2)] : [];
      const fields = ["content", "labels", "scores"].slice(0, 1 + ((team + position) % 3));
      const deps = [...own, ...borrowed];
      graph.add(new FeatureSpec({ key: keyOf(team, position), idColumns: ["id"], deps, fields }));
    }
  }
  return graph;
}
