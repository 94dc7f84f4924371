import { defineGroup } from "../command.js";

export default defineGroup({ name: "list", summary: "List features or stores" });
