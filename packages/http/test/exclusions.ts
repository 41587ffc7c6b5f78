export const EXCLUDED = {
  transactions: '',
  'transaction options': '',
  propagation: '',
  'row locks': '',
  sandboxes: '',
  schema: '',
  overrides: '',
  closing: '',
  'streams: writes work inside the loop, and no row comes twice': '',
};
