/** The optional packages, loaded on first use. */
import { MetaxyError, messageOf } from "../model/errors.js";

async function load<T>(name: string, importing: Promise<T>): Promise<T> {
  try {
    return await importing;
  } catch (cause) {
    const problem = messageOf(cause).split("\n")[0];
    throw new MetaxyError("MISSING_PACKAGE", `This needs the package ${name}. Run: npm install ${name} (${problem})`, {
      cause,
    });
  }
}

export type ArrowLibrary = Omit<typeof import("apache-arrow"), "default">;

export const loadArrow = (): Promise<ArrowLibrary> => load("apache-arrow", import("apache-arrow"));
export const loadPolars = (): Promise<typeof import("nodejs-polars")> => load("nodejs-polars", import("nodejs-polars"));
