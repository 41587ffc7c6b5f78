import type { FilterRequest } from '../adapter/adapter';
import type { TableSchema } from '../adapter/table-schema';
import { walkRequest } from '../adapter/walk';
import { type ChangeSet, identitiesOf, keysPinnedBy } from '../changes/change-set';
import type { ChangeHub } from '../changes/hub';
import { oncePer } from '../values/once';

type Wake = () => void;

const MOST_KEYS = 1000;
const LONGEST_TIMER = 2 ** 31 - 1;

// The topics that a change is announced under.
const EVERY_CHANGE = '';
const changeOf = (table: string): string => `table ${table}`;
const keylessChangeOf = (table: string): string => `rows ${table}`;
const changeOfRow = (table: string, identity: string): string => `row ${table}\0${identity}`;

/** A read by key depends on those rows alone, any other on its tables, and a view on tables that are not known. */
function topicsOf(request: FilterRequest): string[] {
  const { table, where } = request;
  const wholeOf = ({ name, isView }: TableSchema): string => (isView ? EVERY_CHANGE : changeOf(name));
  const keys = table.isView ? undefined : keysPinnedBy(table, where);
  const identities = keys && keys.length <= MOST_KEYS ? identitiesOf(table, keys) : undefined;
  const topics = identities
    ? [keylessChangeOf(table.name), ...identities.map((identity) => changeOfRow(table.name, identity))]
    : [wholeOf(table)];
  walkRequest(request, { join: (join) => topics.push(wholeOf(join.table)) });
  return topics;
}

/** Who has to be woken by which change of one database. It listens only while there is anybody. */
class Index {
  readonly #byTopic = new Map<string, Set<Interests>>();
  #keepAlive: ReturnType<typeof setInterval> | undefined;

  constructor(readonly hub: ChangeHub) {}

  add(topic: string, interests: Interests): void {
    this.#byTopic.set(topic, (this.#byTopic.get(topic) ?? new Set()).add(interests));
    this.hub.listeners.add(this.#onChanges);
    // A program that only watches what other processes write has nothing else to keep it running.
    if (this.hub.feed) this.#keepAlive ??= setInterval(() => undefined, LONGEST_TIMER);
  }

  remove(topic: string, interests: Interests): void {
    const all = this.#byTopic.get(topic);
    if (all?.delete(interests) && all.size === 0) this.#byTopic.delete(topic);
    if (this.#byTopic.size > 0) return;
    this.hub.listeners.delete(this.#onChanges);
    clearInterval(this.#keepAlive);
    this.#keepAlive = undefined;
  }

  readonly #onChanges = ({ isAnything, tables }: ChangeSet): undefined => {
    const wake = (topic: string): void => this.#byTopic.get(topic)?.forEach((interests) => interests.wake());
    for (const topic of isAnything ? this.#byTopic.keys() : [EVERY_CHANGE]) wake(topic);
    for (const [table, identities] of tables) {
      wake(changeOf(table));
      if (!identities) wake(keylessChangeOf(table));
      for (const identity of identities ?? []) wake(changeOfRow(table, identity));
    }
  };
}

const indexOf = oncePer((hub: ChangeHub) => new Index(hub));

/** What one load of a live query has read. Each request is added before it is sent, so that no commit can fall between. */
export class Interests {
  readonly #topics = new Map<Index, Set<string>>();
  readonly #onDrop: (() => void)[] = [];
  #isComplete = false;
  #isDropped = false;

  constructor(readonly wake: Wake) {}

  /** Raw SQL has no request, and may read anything. */
  add(hub: ChangeHub, request?: FilterRequest): void {
    if (this.#isComplete) return;
    void hub.feed?.listen()?.then(this.wake);
    const index = indexOf(hub);
    const known = this.#topics.get(index) ?? new Set();
    this.#topics.set(index, known);
    for (const topic of request ? topicsOf(request) : [EVERY_CHANGE]) {
      known.add(topic);
      index.add(topic, this);
    }
  }

  /** For a source of changes that is no hub. */
  whenDropped(release: () => void): void {
    if (this.#isDropped) release();
    else this.#onDrop.push(release);
  }

  /** Work that a handler has left running is no part of the result. */
  complete(): void {
    this.#isComplete = true;
  }

  drop(): void {
    this.complete();
    for (const [index, topics] of this.#topics) for (const topic of topics) index.remove(topic, this);
    this.#topics.clear();
    this.#isDropped = true;
    for (const release of this.#onDrop.splice(0)) release();
  }
}
