export { exportFile, type ExportOptions } from './export-file';
export type { FileFormat } from './format';
export { importFile, type ImportResult } from './import-file';
export type { ImportOptions } from './import-options';
