export const BATCH_ROWS = 200;
/** Few enough that most writes replace rows. */
export const DISTINCT_IDS = 50_000;
/** Short, so that replaced parts are cleaned up while the soak runs. */
export const SOAK_OPTIONS = { gracePeriodMs: 20_000 };
