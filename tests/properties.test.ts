import { propertySuite } from "./support/random-history.js";

propertySuite(6);
