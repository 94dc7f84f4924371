/** A brace that opens a tag, and the characters that dbt's YAML reader refuses or Jinja takes for a line end. */
const UNSAFE = /\{(?=[{%#\r\u007f-\u009f\u2028\u2029\ufffe\uffff])|[\r\u007f-\u009f\u2028\u2029\ufffe\uffff]/g;

const escaped = (character: string): string =>
  character === "{" ? character : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** A template that renders as the text itself. dbt renders SQL, names and descriptions, and Jinja can read its secrets. */
export const verbatim = (text: string): string => text.replace(UNSAFE, (it) => `{{ '${escaped(it)}' }}`);
