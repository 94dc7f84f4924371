import { defineGroup } from "../command.js";

export default defineGroup({ name: "describe", summary: "Describe features or the graph" });
