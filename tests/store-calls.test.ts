import { storeSuite } from "./support/store-suite.js";
import { nativePlace } from "./support/stores.js";

storeSuite(nativePlace);
