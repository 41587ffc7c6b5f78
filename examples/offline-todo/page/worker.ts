// Keeps the page's own files, so that it loads without a network. The rows are Decorm's job.

interface WorkerEvent extends Event {
  readonly request: Request;
  waitUntil(work: Promise<unknown>): void;
  respondWith(response: Promise<Response>): void;
}

const FILES = ['/', '/style.css', '/app.js'];

async function freshOrKept(request: Request): Promise<Response> {
  const cache = await caches.open('page');
  try {
    const response = await fetch(request);
    if (response.ok) await cache.put(request, response.clone());
    return response;
  } catch {
    return (await cache.match(request)) ?? Response.error();
  }
}

addEventListener('install', (event) => {
  (event as WorkerEvent).waitUntil(caches.open('page').then((cache) => cache.addAll(FILES)));
});

addEventListener('fetch', (event) => {
  const { request } = event as WorkerEvent;
  if (FILES.includes(new URL(request.url).pathname)) (event as WorkerEvent).respondWith(freshOrKept(request));
});
