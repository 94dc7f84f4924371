/** The provenance of a marker that a purge leaves. No hash equals it. */
export const PURGED = "purged";
