// The parts of sources that need Node.
export { csvMapper, csvModelsMapper } from './csv';
export { DirectoryPlace } from './directory';
export { FilePlace } from './file';
export { tarMapper } from './tar';
