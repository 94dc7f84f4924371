/** The types of the optional packages. Each is `any` where its package is not installed. */

// biome-ignore lint/suspicious/noTsIgnore: only a doc comment survives into the declarations, where it is needed
/** @ts-ignore The package may be absent. */
export type ArrowTable = import("apache-arrow").Table;

// biome-ignore lint/suspicious/noTsIgnore: as above
/** @ts-ignore The package may be absent. */
export type PolarsFrame = import("nodejs-polars").DataFrame;
