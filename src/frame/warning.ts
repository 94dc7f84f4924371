/** Under one type, so that users can filter these from other warnings. */
export const emitWarning = (message: string): void => process.emitWarning(message, "MetaxyWarning");
