import { defineGroup } from "../command.js";

export default defineGroup({ name: "graph-diff", summary: "Compare two versions of the feature graph" });
