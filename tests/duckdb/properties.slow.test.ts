import { duckdbPlace } from "../support/duckdb.js";
import { propertySuite } from "../support/random-history.js";

propertySuite(4, duckdbPlace);
