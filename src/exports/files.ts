export type { FileFormat, FileOptions } from "../frame/files/options.js";
export type { ScanOptions } from "../frame/scan-file.js";
export type { CopyOptions, CopyResult } from "../store/copy/copy.js";
export type { ImportCounts, ImportOptions, ImportResult } from "../store/import-file.js";
export type { RebaseOptions } from "../store/rebase.js";
export type { RebaseResult, RebaseStoredOptions } from "../store/rebase-stored.js";
