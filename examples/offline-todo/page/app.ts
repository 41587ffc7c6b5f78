import { Database, ValidationError } from 'decorm';
import { indexedDb } from 'decorm/browser';
import { http } from 'decorm/http';
import { type RejectedWrite, synced, type SyncStatus } from 'decorm/sync';
import { Todo } from '../todo';

const adapter = synced({ local: indexedDb('todos'), remote: http('/api'), interval: 1000 });
const db = new Database({ adapter, models: [Todo] });
const todos = db.repository(Todo);

function find<E extends HTMLElement = HTMLInputElement>(selector: string, within: ParentNode = document): E {
  return within.querySelector(selector) as E;
}

function fromTemplate(selector: string): HTMLElement {
  return find<HTMLTemplateElement>(selector).content.firstElementChild?.cloneNode(true) as HTMLElement;
}

function showProblem(error: unknown): void {
  const [message] = Object.values((error instanceof ValidationError && error.errors.title) || {});
  find('#problem').textContent = message ?? (error as Error | undefined)?.message ?? '';
}

function attempt(write: Promise<unknown>): void {
  write.then(() => showProblem(undefined), showProblem);
}

function newItem(id: string): HTMLElement {
  const item = fromTemplate('#item');
  const [done, title] = [find('.done', item), find('.title', item)];
  item.dataset.id = id;
  done.onchange = () => attempt(todos.patch(id, { done: done.checked }));
  title.onchange = () => attempt(todos.patch(id, { title: title.value }));
  find('.remove', item).onclick = () => attempt(todos.delete(id));
  return item;
}

/** Items stay in place, so that a change from elsewhere does not take the cursor or what is being typed. */
function showTodos(all: readonly Todo[]): void {
  const list = find('#todos');
  const old = new Map([...list.querySelectorAll('li')].map((item) => [item.dataset.id, item]));
  for (const [id, item] of old) if (!all.some((todo) => todo.id === id)) item.remove();
  for (const [position, { id, title, done }] of all.entries()) {
    const item = old.get(id) ?? newItem(id);
    if (list.children[position] !== item) list.insertBefore(item, list.children[position] ?? null);
    const text = find('.title', item);
    if (text !== document.activeElement || text.value === text.defaultValue) text.value = title;
    text.defaultValue = title;
    find('.done', item).checked = done;
  }
  const left = all.filter(({ done }) => !done).length;
  find('#left').textContent = all.length === 0 ? 'Nothing to do yet.' : `${left} of ${all.length} left`;
}

function showStatus({ state, pending }: SyncStatus): void {
  const label = { synced: 'Synced', syncing: 'Syncing', offline: 'Offline', error: 'Cannot sync' }[state];
  find('#status').dataset.state = state;
  find('#status').textContent = pending > 0 ? `${label} · ${pending} waiting` : label;
}

function noticeOf({ id, row, error }: RejectedWrite<Todo>): HTMLElement {
  const notice = fromTemplate('#notice');
  const reason = error.code === 'VERSION_CONFLICT' ? 'It was changed elsewhere first.' : error.message;
  find('span', notice).textContent = `Your change to “${row.title}” was undone. ${reason}`;
  find('button', notice).onclick = () => attempt(adapter.dismiss(id));
  return notice;
}

async function start(): Promise<void> {
  await db.syncSchema();
  todos.watch({ order: { id: 'asc' } }).subscribe(showTodos, showProblem);
  adapter.status.subscribe(showStatus);
  adapter.status.subscribe(async () => find('#notices').replaceChildren(...(await adapter.rejected()).map(noticeOf)));
  find('#add').onsubmit = (event) => {
    event.preventDefault();
    const input = find('#new');
    attempt(todos.create({ title: input.value }).then(() => (input.value = '')));
  };
  find('#new').disabled = false;
  find('#new').focus();
  await navigator.serviceWorker.register('/worker.js');
}

start().catch(showProblem);
