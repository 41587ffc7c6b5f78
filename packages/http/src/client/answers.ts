// Something other than a handler may answer 200 with JSON, and a write must not pass for stored on that.
import { ConnectionError } from 'decorm';
import { isList, isPlainObject, type Plan } from 'decorm/internal';

type Fits = (answer: unknown, plan: Plan) => boolean;

/** Rules may hide every field, and a newer server may have more. */
const isRow: Fits = (answer, { fieldsByName, relations, counts }) => {
  if (!isPlainObject(answer)) return false;
  const names = Object.keys(answer);
  return names.length === 0 || names.some((name) => fieldsByName.has(name) || relations.has(name) || counts.has(name));
};

const areRows: Fits = (answer, plan) => isList(answer) && answer.every((row) => isRow(row, plan));
const isPage: Fits = (answer, plan) => isPlainObject(answer) && areRows(answer.items, plan);

function having(name: string, type: 'number' | 'boolean'): Fits {
  return (answer) => isPlainObject(answer) && typeof answer[name] === type;
}

const FORMS: readonly (readonly [Fits, string])[] = [
  [isRow, 'read create upsert update replace patch delete purge restore'],
  [areRows, 'find findByIds readAll load createAll upsertAll updateAll deleteAll'],
  [(answer, plan) => answer === null || isRow(answer, plan), 'findById'],
  [isPage, 'paginate scroll'],
  [isList, 'pluck'],
  [(answer) => isList(answer) && answer.every(isPlainObject), 'aggregate'],
  [having('count', 'number'), 'count updateWhere deleteWhere link unlink'],
  [having('exists', 'boolean'), 'exists'],
  [having('can', 'boolean'), 'can'],
];

const FORM_OF = new Map(FORMS.flatMap(([fits, methods]) => methods.split(' ').map((method) => [method, fits])));

export function requireAnswerTo(method: string, plan: Plan, answer: unknown): void {
  if (FORM_OF.get(method)?.(answer, plan) === false) throw strangeAnswer(`${method} of ${plan.name}`);
}

export function resultsOfBatch(answer: unknown, count: number): readonly unknown[] {
  if (isPlainObject(answer) && isList(answer.results) && answer.results.length === count) return answer.results;
  throw strangeAnswer('a batch');
}

function strangeAnswer(request: string): ConnectionError {
  return new ConnectionError(
    `The server answered ${request} with JSON, but not as a Decorm handler does. Check the URL, and what is in front of it.`,
  );
}
