/** Shared by the reads of one call and of its handlers, so that none is answered from older data than the one before. */
export interface Trail {
  /** What answered last. Anything but a replica counts as current. */
  source: object | undefined;
}

/** A program without replicas is spared a trail for each call. */
export const trails = { areInUse: false };
