export { type ConformanceCase, conformanceCases, type ConformanceOptions } from './conformance';
export { sandbox } from './sandbox';
