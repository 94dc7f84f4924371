import { MetaxyError } from "../model/errors.js";

/** There is nothing to read, but opening for writing would create a store: nothing damaged or foreign is in the way. */
export class NoStoreYet extends MetaxyError {
  constructor(message: string) {
    super("NOT_A_STORE", message);
  }
}
