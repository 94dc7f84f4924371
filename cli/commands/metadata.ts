import { defineGroup } from "../command.js";

export default defineGroup({ name: "metadata", summary: "Inspect and change the rows of features" });
