import { defineGroup } from "../command.js";

export default defineGroup({ name: "store", summary: "Look after a store's files and caches" });
