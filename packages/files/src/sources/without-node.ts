import { UnsupportedError } from 'decorm';

// A function that `new` can be used on too.
function refuse(): never {
  throw new UnsupportedError(
    'Files, directories, csv() and tar() need Node. In a browser, use source.storage() or source.url().',
  );
}

export {
  refuse as csvMapper,
  refuse as csvModelsMapper,
  refuse as DirectoryPlace,
  refuse as FilePlace,
  refuse as tarMapper,
};
