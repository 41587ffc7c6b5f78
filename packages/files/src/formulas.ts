// A spreadsheet runs a cell that starts like this, unless an apostrophe comes first. Text that has apostrophes there
// already gets one more, so that taking one off always gives the text back.
const RUNS = /^'*(\s*[=+\-@＝＋－＠]|[\t\r])/;

export const defused = (text: string): string => (RUNS.test(text) ? `'${text}` : text);

export const undefused = (text: string): string => (text.startsWith("'") && RUNS.test(text) ? text.slice(1) : text);
