import { Op } from 'decorm';

const FLOAT_TOLERANCE = 1e-6;

async function scrolled(things, query) {
  const ids = [];
  for (let after, isFirst = true; isFirst || after; isFirst = false) {
    const page = await things.scroll({ ...query, select: ['id'], after });
    ids.push(...page.items.map((thing) => thing.id));
    after = page.next;
  }
  return ids;
}

/** What each kind of read makes of one random case. */
export async function answers(things, { where, order, slice, include: { relation, scope }, size, plucked, aggregate }) {
  const include = { [relation]: { ...scope, select: ['id'] } };
  const page = await things.find({ where, order, ...slice, select: ['id'], include, withCount: [relation] });
  const groups = await things.aggregate({ where, ...aggregate, ...slice });
  return {
    matching: await things.pluck('id', { where, order }),
    others: await things.pluck('id', { where: Op.not(where) }),
    count: await things.count(where),
    scrolled: await scrolled(things, { where, order, size }),
    page: JSON.stringify(page),
    plucked: await things.pluck(plucked, { order, ...slice }),
    groups: groups.map((group) => ({ ...group, inexact: group.inexact === null })),
    floats: groups.map((group) => group.inexact),
  };
}

export function expectSameAnswers(backend, { floats: theirs, ...found }, { floats, ...expected }) {
  expect({ backend, ...found }).toEqual({ backend, ...expected });
  theirs.forEach((value, i) => expect(Math.abs(value - floats[i])).toBeLessThan(FLOAT_TOLERANCE));
}
