import { defineGroup } from "../command.js";

export default defineGroup({ name: "graph", summary: "Draw the feature graph" });
