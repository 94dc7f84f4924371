import { defineGroup } from "../command.js";

export default defineGroup({ name: "schema", summary: "Manage the tables of a DuckDB or ClickHouse store" });
