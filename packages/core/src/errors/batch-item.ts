import { DecormError } from './errors';

const ITEM_NOTE = /^Item \d+ of the batch \(counting from 0\): /;

/** Makes an error say which item of a bulk call it is about; with no index, that it is about none. */
export function aboutItem<E>(error: E, index: number | undefined): E {
  if (!(error instanceof DecormError)) return error;
  const before = error.message;
  const note = index === undefined ? '' : `Item ${index} of the batch (counting from 0): `;
  error.message = note + before.replace(ITEM_NOTE, '');
  error.stack = error.stack?.replace(before, () => error.message);
  if (index === undefined) delete error.index;
  else error.index = index;
  return error;
}
