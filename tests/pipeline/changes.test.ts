import { nativePlace } from "../support/stores.js";
import { removalSuite } from "./removal-suite.js";
import { stalenessSuite } from "./staleness-suite.js";

removalSuite(nativePlace);
stalenessSuite(nativePlace);
