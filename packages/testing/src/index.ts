export { type ConformanceCase, conformanceCases, type ConformanceOptions } from './conformance';
