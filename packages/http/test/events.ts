import { afterThisTest } from '../../../test/support/backends';

/** Reads server-sent events as an EventSource would. `next` gives undefined once the stream has ended. */
export async function subscribe(url, headers = {}, body = undefined) {
  const connection = new AbortController();
  afterThisTest(() => connection.abort());
  const response = await fetch(url, {
    ...(body && { method: 'POST', body: JSON.stringify(body) }),
    headers: { 'content-type': 'application/json', ...headers },
    signal: connection.signal,
  });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unread = '';
  const next = async () => {
    while (!unread.includes('\n\n')) {
      const { done, value } = await reader.read();
      if (done) return undefined;
      unread += value;
    }
    const [whole, event, data] = /^event: (.*)\ndata: (.*)\n\n/.exec(unread);
    unread = unread.slice(whole.length);
    return { event, ...JSON.parse(data) };
  };
  return { status: response.status, headers: response.headers, next, close: () => connection.abort() };
}
