import {
  plainToInstance,
  TransformationType,
  type TransformMetadata,
  Type,
  type TypeMetadata,
} from 'class-transformer';
import { lineage } from '../metadata/declarations';
import type { ModelDraft } from '../metadata/draft';
import { fieldError, typeOfBuiltIn } from '../plan/resolve-field';
import { isAbsent, isList, type Values } from '../values/kinds';
import { transformerStorage } from './transformer-storage';

/** Takes a property's value, and the object that holds it. */
type Conversion = (value: unknown, holder: object) => unknown;

export interface ClassTransformerPlan {
  /** `@Type` and `@Transform`, by field. */
  readonly input: ReadonlyMap<string, Conversion>;
  /** `@Transform(…, { toPlainOnly: true })`, by property. */
  readonly output: ReadonlyMap<string, Conversion>;
  /** What `@Expose` adds to JSON or renames, with its name there. */
  readonly exposed: ReadonlyMap<string, string>;
  isExcluded(property: string): boolean;
}

export function adoptClassTransformer(model: ModelDraft): ClassTransformerPlan | undefined {
  const classes = lineage(model.modelClass);
  const inherited = <T>(storage: Map<object, Map<string | undefined, T>>): [string | undefined, T][] =>
    classes.flatMap((owner) => [...(storage.get(owner) ?? [])]);
  const types = new Map(inherited(transformerStorage._typeMetadatas));
  const transforms = inherited(transformerStorage._transformMetadatas).flatMap(([, list]) => list);
  const exposes = new Map(inherited(transformerStorage._exposeMetadatas).filter(([, one]) => !one.options.toClassOnly));
  const excludes = new Map(
    inherited(transformerStorage._excludeMetadatas).filter(([, one]) => !one.options.toClassOnly),
  );
  const properties = [
    ...types.keys(),
    ...transforms.map((one) => one.propertyName),
    ...exposes.keys(),
    ...excludes.keys(),
  ];
  if (properties.length === 0) return undefined;

  const input = new Map<string, Conversion>();
  const output = new Map<string, Conversion>();
  const exposed = new Map<string, string>();
  for (const property of new Set(properties)) {
    if (property === undefined) continue;
    const own = transforms.filter((one) => one.propertyName === property);
    const toPlain = own.filter((one) => one.options.toPlainOnly).map(conversionBy(TransformationType.CLASS_TO_PLAIN));
    if (toPlain.length > 0) output.set(property, inTurn(toPlain));
    const expose = exposes.get(property);
    // `toJSON()` asks for no groups, so what is exposed only to some is left out.
    if (expose && !expose.options.groups?.length) exposed.set(property, expose.options.name ?? property);

    if (model.relations.has(property) || property in model.modelClass.prototype) continue;
    model.field(property);
    const type = types.get(property);
    const toClass = own.filter(({ options }) => options.toClassOnly || !options.toPlainOnly);
    const steps = [
      ...(type ? adoptType(model, type) : []),
      ...toClass.map(conversionBy(TransformationType.PLAIN_TO_CLASS)),
    ];
    if (steps.length > 0) input.set(property, inTurn(steps));
  }
  const excludesAll = excludes.has(undefined) && !exposes.has(undefined);
  const isExcluded = (property: string): boolean =>
    excludes.has(property) || ((excludesAll || exposes.has(property)) && !exposed.has(property));
  return { input, output, exposed, isExcluded };
}

function conversionBy(type: TransformationType): (metadata: TransformMetadata) => Conversion {
  return ({ transformFn, propertyName: key }) =>
    (value, obj): unknown =>
      transformFn({ value, key, obj, type, options: {} });
}

function inTurn(steps: readonly Conversion[]): Conversion {
  return (value, holder) => steps.reduce((result, step) => step(result, holder), value);
}

/** `@Type` of a built-in converts the input; of any other class, it embeds that class. */
function adoptType(
  model: ModelDraft,
  { propertyName, typeFunction, reflectedType, options }: TypeMetadata,
): Conversion[] {
  const field = model.field(propertyName);
  if (options.discriminator) {
    throw fieldError(
      model,
      field,
      "has a @Type with a discriminator, which is not supported. Use @column('json') and @validate().",
    );
  }
  const target: unknown = (typeFunction as TypeMetadata['typeFunction'] | undefined)?.() ?? reflectedType;
  const builtIn = typeOfBuiltIn(target);
  if (builtIn === undefined) {
    const isClass = typeof target === 'function' && target.name !== 'Object' && target.name !== 'Array';
    if (isClass && !field.options.codec && !field.embedding) {
      field.embedding = { target: () => target, shape: 'either' };
      field.impliedType = 'json';
    }
    return [];
  }
  if (builtIn !== 'float') field.impliedType ??= builtIn;
  class Carrier {}
  Type(() => target as () => unknown)(Carrier.prototype, 'value');
  // Objects are left for validation to refuse; the library would make '[object Object]' of one.
  const convert = (value: unknown): unknown =>
    isAbsent(value) || typeof value === 'object' ? value : (plainToInstance(Carrier, { value }) as Values).value;
  return [(value) => (isList(value) ? value.map(convert) : convert(value))];
}
