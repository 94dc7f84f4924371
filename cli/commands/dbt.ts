import { defineGroup } from "../command.js";

export default defineGroup({ name: "dbt", summary: "Show a ClickHouse or DuckDB store's features to dbt" });
