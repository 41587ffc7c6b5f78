import { snakeCase } from 'decorm/internal';
import type { SchemaBackend } from '../schema/backend';
import { oneLine } from '../schema/script';
import { call, Code } from './code';
import { fileName } from './names';
import { type Member, renderField } from './render-field';
import type { RelationSketch, Sketch } from './sketch';

const WIDTH = 120;

const byName = (a: string, b: string): number => a.replace('type ', '').localeCompare(b.replace('type ', ''), 'en');
const importOf = (name: string, extension: string): string =>
  `import { ${name} } from './${fileName(name)}${extension}';`;

function listed(open: string, items: readonly string[], close: string, padding = ' '): string {
  const line = `${open}${padding}${items.join(', ')}${padding}${close}`;
  return line.length <= WIDTH ? line : [open, ...items.map((item) => `  ${item},`), close].join('\n');
}

export function renderModel(sketch: Sketch, backend: SchemaBackend, extension: string): string {
  const { name, table, relations, notes } = sketch;
  const options = {
    table: table.name === snakeCase(name) ? undefined : table.name,
    schema: table.schema,
    view: table.isView || undefined,
    description: table.description,
  };
  const decorators = [call('@model', options), ...sketch.decorators];
  const groups = [sketch.fields.map((field) => renderField(sketch, field, backend)), relations.map(renderRelation)];
  const used = [
    ...decorators,
    ...groups.flat().flatMap((member) => [...member.decorators, member.declaration]),
  ].flatMap(({ imports }) => imports);
  const others = new Set(relations.flatMap(({ target, through = target }) => [target.name, through.name]));
  others.delete(name);
  return [
    listed('import {', [...new Set(['Model', ...used])].sort(byName), "} from 'decorm';"),
    ...[...others].sort(byName).map((other) => importOf(other, extension)),
    '',
    ...(notes.length > 0
      ? [
          '// The table also has what no model can describe:',
          ...notes.map((note) => `//   ${oneLine(note).replace(/\s+/g, ' ')}`),
        ]
      : []),
    ...decorators.map(({ text }) => text),
    `export class ${name} extends Model {`,
    groups
      .filter((members) => members.length > 0)
      .map(layOut)
      .join('\n\n'),
    '}',
    '',
  ].join('\n');
}

/** One that is too long for a line gets a line for each decorator, and room around it. */
function layOut(members: readonly Member[]): string {
  const texts = members.map(({ decorators, declaration }) => {
    const parts = [...decorators, declaration].map(({ text }) => text);
    const line = `  ${parts.join(' ')}`;
    return line.length <= WIDTH ? line : `\n  ${parts.join('\n  ')}\n`;
  });
  return texts
    .join('\n')
    .replace(/\n{3,}/g, '\n\n')
    .replace(/^\n|\n$/g, '');
}

function renderRelation({ name, kind, target, through, isNullable, options }: RelationSketch): Member {
  const thunk = (sketch: Sketch): Code => new Code(`() => ${sketch.name}`);
  const isMany = kind === 'hasMany' || kind === 'manyToMany';
  return {
    decorators: [call(`@${kind}`, thunk(target), { through: through && thunk(through), ...options })],
    declaration: isMany
      ? new Code(`${name}?: ${target.name}[];`)
      : new Code(`${name}?: Related<${target.name}>${isNullable ? ' | null' : ''};`, ['type Related']),
  };
}

export function renderIndex(sketches: readonly Sketch[], extension: string): string {
  const names = sketches.map(({ name }) => name).sort(byName);
  return [
    ...names.map((name) => importOf(name, extension)),
    '',
    listed('export {', names, '};'),
    '',
    listed('export const models = [', names, '];', ''),
    '',
  ].join('\n');
}
