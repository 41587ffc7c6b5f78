// What a browser's bundler gets of decorm/files.
export { source } from './sources/kinds';
