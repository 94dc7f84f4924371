import { defineGroup } from "../command.js";

export default defineGroup({ name: "config", summary: "Inspect the configuration" });
