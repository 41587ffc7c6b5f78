import './async-context';

export { run } from './conformance';
