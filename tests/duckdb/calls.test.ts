import { duckdbPlace } from "../support/duckdb.js";
import { sqlStoreSuite } from "../support/sql-store-suite.js";
import { storeSuite } from "../support/store-suite.js";

storeSuite(duckdbPlace);
sqlStoreSuite(duckdbPlace);
