import type { Server } from '../adapter/trace';
import { isObject } from '../values/kinds';
import type { Observed } from './observer';
import type { QueryEvent } from './query-event';

/** The little that this needs of OpenTelemetry's API. */
export interface TracerProvider {
  getTracer(name: string): {
    startSpan(name: string, options: object): { setStatus(status: object): unknown; end(time: number): void };
  };
}

/** Where every copy of `@opentelemetry/api` 1.x keeps what an SDK registers. Without one, a span would go nowhere. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1');
const KIND_CLIENT = 2;
const STATUS_ERROR = 2;

export function registeredProvider(): TracerProvider | undefined {
  return (globalThis as { [REGISTRY]?: { trace?: TracerProvider } })[REGISTRY]?.trace;
}

/** The span is made afterwards, since only then is it known which server answered, if any did. */
export function recordSpan(
  provider: TracerProvider,
  { statement, operation, duration, rows, error }: QueryEvent,
  { exchange, trace }: Observed,
  server: Server | undefined,
): void {
  const table = exchange?.request.table.name;
  const verb = operation === 'raw' ? undefined : operation === 'transaction' ? statement : operation.toUpperCase();
  const summary = verb && [verb, table ?? []].flat().join(' ');
  const system = server?.system ?? 'other';
  const { name, message, cause } = isObject(error) ? error : { name: '_OTHER', message: undefined, cause: undefined };
  const attributes = {
    'db.system.name': system,
    'db.namespace': server?.database,
    'db.collection.name': table,
    'db.operation.name': verb,
    'db.query.summary': summary,
    'db.query.text': trace.statements.size > 0 ? statement : undefined,
    'db.response.returned_rows': operation === 'select' ? rows : undefined,
    'db.response.status_code': isObject(cause) && typeof cause.code === 'string' ? cause.code : undefined,
    'server.address': server?.address,
    'server.port': server?.port,
    'error.type': error === undefined ? undefined : name,
  };
  const end = Date.now();
  const options = { kind: KIND_CLIENT, startTime: end - duration, attributes };
  const span = provider.getTracer('decorm').startSpan(summary ?? server?.database ?? system, options);
  if (error !== undefined) span.setStatus({ code: STATUS_ERROR, message });
  span.end(end);
}
