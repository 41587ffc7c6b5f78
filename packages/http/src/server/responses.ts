import { problemOf, Refusal } from './refusal';

/** What a caller may read depends on who asks, so nothing is for a cache. */
export const PRIVATE = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };

export function jsonResponse(body: unknown, status = 200, headers: Readonly<Record<string, string>> = {}): Response {
  return new Response(JSON.stringify(body), {
    status,
    headers: { 'content-type': 'application/json', ...PRIVATE, ...headers },
  });
}

export function problemResponse(error: unknown, report: (error: unknown) => void): Response {
  const problem = problemOf(error, report);
  const headers = error instanceof Refusal ? error.headers : {};
  return jsonResponse(problem, problem.status, { 'content-type': 'application/problem+json', ...headers });
}
