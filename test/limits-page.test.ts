import { readFileSync } from 'node:fs';
import { join } from 'node:path';

const textOf = (page) => readFileSync(join(__dirname, '../docs', page), 'utf8');

const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .trim()
    .replaceAll(' ', '-');

/** From a heading to the next. Without an anchor, it is the page's opening. */
function sectionAt(link) {
  const [page, anchor] = link.split('#');
  const sections = textOf(page).split(/^(?=#{2,} )/m);
  const section = anchor ? sections.find((text) => anchorOf(text.split('\n')[0]) === anchor) : sections[0];
  return section?.replace(/\s+/g, ' ') ?? '';
}

const limits = [...textOf('limits.md').matchAll(/^\|.*?\| \[(.+?)\]\((.+?)\) *\| (.+?) *\|/gm)].map(
  ([, limit, link, figure]) => ({ limit, link, figure }),
);

test('each figure in docs/limits.md is in the section that it links to', () => {
  const disagreeing = limits.filter(({ link, figure }) => {
    const numbers = figure.match(/\d[\d,]*( MiB)?/g) ?? [];
    const section = sectionAt(link);
    return section === '' || numbers.some((number) => !new RegExp(`(?<![\\d,])${number}(?!,?\\d)`).test(section));
  });
  expect(limits.length).toBeGreaterThan(0);
  expect(disagreeing).toEqual([]);
});
