/** The first line of an exported file. It holds the file's name, so a copy that a user has made is not taken for ours. */
export const headerOf = (file: string): string =>
  `${file.endsWith(".sql") ? "--" : "#"} ${file} is written by metaxy dbt export. Edits will be lost.\n`;
