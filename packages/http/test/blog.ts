import { access, Allow, belongsTo, column, computed, createdAt, createdBy, deletedAt, embedded } from 'decorm';
import { generated, hash, hasMany, hidden, id, manyToMany, minlength, Model, model, readonly } from 'decorm';
import { required, unique, version, withoutAccessRules } from 'decorm';
import { serve } from './serve';

/** Every stored value that no caller may see has this in it. */
export const SECRET = 'zq-secret';

@model({ table: false })
export class Address extends Model {
  @column('string') city?: string;
  @hidden() @column('string') doorCode?: string;
}

@model()
@access(Allow.all)
export class Author extends Model {
  @id() @generated('increment') id!: number;
  @required() @unique() @column('string') name!: string;
  @minlength(8) @hash({ cost: 4 }) password?: string;
  @hidden() @unique() @column('string') apiToken?: string;
  @hidden() @access({ write: Allow.role('admin') }) @column('string') remark?: string;
  @embedded(() => Address) address?: Address;
  @hasMany(() => Post) posts?: any[];
  @hasMany(() => Audit) audits?: any[];
  @belongsTo(() => Author, { foreignKey: 'mentorId' }) mentor?: any;
  @hasMany(() => Author, { foreignKey: 'mentorId' }) pupils?: any[];
  mentorId?: number;
}

@model()
@access(Allow.all)
export class Post extends Model {
  @id() @generated('increment') id!: number;
  @required() @minlength(2) @column('string') title!: string;
  @column({ values: ['draft', 'live'], default: 'draft' }) state!: string;
  @column('integer', { default: 0 }) likes!: number;
  @readonly() @column('string') slug?: string;
  @generated(() => 'made') @column('string') code!: string;
  @computed((post: any) => post.title?.length) @column('integer') length!: number;
  @createdBy() @column('string') writer?: string;
  @createdAt() createdAt!: Date;
  @deletedAt() deletedAt?: Date;
  @version() version!: number;
  @belongsTo(() => Author) author?: any;
  authorId?: number;
  @manyToMany(() => Tag, { through: () => PostTag }) tags?: any[];
}

@model()
@access(Allow.all)
export class Tag extends Model {
  @id() @column('string') name!: string;
  @column('integer') weight?: number;
}

@model()
@access(Allow.all)
export class PostTag extends Model {
  @id() @column('integer') postId!: number;
  @id() @column('string') tagId!: string;
}

/** Each user's own. */
@model()
@access(Allow.owner('owner'))
export class Note extends Model {
  @id() @generated('uuid') id!: string;
  @createdBy() @column('string') owner!: string;
  @column('string') text?: string;
}

/** In the database, and not served. */
@model()
export class Audit extends Model {
  @id() @generated('increment') id!: number;
  @column('string') entry?: string;
  @belongsTo(() => Author) author?: any;
}

export const BLOG = [Author, Post, Tag, PostTag, Note];

/** Ada, with her secrets and the posts 1 and 2, and Bob. */
export async function serveBlog(options = {}) {
  const served = await serve(BLOG, { unlisted: [Audit], ...options });
  await withoutAccessRules(() =>
    served.db.repository<any>(Author).createAll([
      {
        name: 'Ada',
        password: `${SECRET}-1`,
        apiToken: `${SECRET}-2`,
        remark: `${SECRET}-3`,
        address: { city: 'London', doorCode: `${SECRET}-4` },
        posts: [{ title: 'Notes', tags: [{ name: 'maths' }] }, { title: 'Letters' }],
        audits: [{ entry: `${SECRET}-5` }],
      },
      { name: 'Bob' },
    ]),
  );
  const stored = (modelClass, key): Promise<any> =>
    withoutAccessRules(() => served.db.repository(modelClass).read(key));
  return { ...served, stored };
}
