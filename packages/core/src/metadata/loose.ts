/** Stands where a type cannot be known, as that of the class on which a decorator will be put. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Loose = any;
