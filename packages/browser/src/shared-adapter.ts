import type { Adapter } from 'decorm';
import type { Server } from 'decorm/internal';
import { type Store, storedAdapter } from 'decorm/internal/memory';
import { translate } from './errors';
import { newStamp } from './format';
import { TabFeed } from './tabs/feed';
import type { Sharers } from './tabs/sharers';
import { WriterTurn } from './tabs/writer-turn';

interface Parts {
  readonly store: Store;
  readonly sharers: Sharers;
  readonly server: Omit<Server, 'identity'>;
  readonly busyTimeout: number | undefined;
}

/** An adapter on a store that the tabs of a browser share. */
export function sharedAdapter({ store, sharers, server, busyTimeout }: Parts): Adapter {
  return storedAdapter({
    store,
    turn: new WriterTurn(store.place, sharers, busyTimeout),
    feedOf: (onCommit) => new TabFeed(sharers, onCommit),
    translate: (cause) => translate(store.place, cause),
    // A cache that outlived this adapter would not have heard of the commits in between.
    server: { ...server, identity: newStamp() },
  });
}
