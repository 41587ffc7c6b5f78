export { attachmentStore } from './attachment-store';
export { exportFile, type ExportOptions } from './export-file';
export type { FileFormat } from './format';
export { importFile, type ImportResult } from './import-file';
export type { ImportOptions } from './import-options';
export { jsonFile, type JsonFileOptions } from './json-file/json-file';
export type { CsvSource, DataSource, FileSource } from './sources/data-source';
export { source } from './sources/kinds';
