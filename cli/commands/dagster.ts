import { defineGroup } from "../command.js";

export default defineGroup({ name: "dagster", summary: "What the Python package for Dagster calls" });
