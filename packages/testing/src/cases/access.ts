import { access, Allow, belongsTo, column, Context, ForbiddenError, ForeignKeyError, generated, hidden } from 'decorm';
import { id, Model, model, NotFoundError, Op, parseQuery, QueryError, type Repository, tenant } from 'decorm';
import { unique, UniqueViolationError, withoutAccessRules } from 'decorm';
import { equal, rejects } from '../assertions';
import { type Cases, idsOf, type Setup, unchecked } from '../case';

interface Report extends Model {
  id: number;
  teamId: number;
  authorId: number;
  title: string | null;
}

/** User 1 manages team 1 and wrote report 1. User 2 has team 2 and report 2. */
async function reportsOf({ db }: Setup): Promise<Repository<Report>> {
  @model()
  class Team extends Model {
    @id() @generated('increment') id!: number;
    @column('integer') managerId!: number;
    @hidden() @column('string') code!: string;
    @access({ read: Allow.role('hr') }) @column('integer') budget!: number;
  }
  @model({ name: 'Report' })
  @access({ read: Allow.owner('team.managerId'), write: Allow.owner('authorId') })
  class StoredReport extends Model {
    @id() @generated('increment') id!: number;
    @belongsTo(() => Team) team?: Team;
    teamId!: number;
    @column('integer') authorId!: number;
    @column('string') title!: string | null;
    @hidden() @column('string') code!: string;
    @access({ read: Allow.role('hr') }) @column('integer') budget!: number;
  }
  const [teams, reports] = [db.repository(Team), db.repository(StoredReport)];
  await db.syncSchema();
  await withoutAccessRules(async () => {
    await teams.createAll([{ managerId: 1 }, { managerId: 2 }]);
    await reports.createAll([1, 2].map((key) => ({ teamId: key, authorId: key })));
  });
  return unchecked(reports);
}

export const accessRules: Cases = {
  async 'a filter cannot widen a read rule'(setup) {
    const reports = await reportsOf(setup);
    await Context.run({ user: 1 }, async () => {
      equal(await reports.find({ where: { teamId: 2 } }), []);
      equal(await reports.find({ where: Op.or({ teamId: 2 }, { id: 2 }) }), []);
      equal(idsOf(await reports.find({ where: Op.or({ teamId: 1 }, { teamId: 2 }) })), [1]);
      equal([await reports.count(), (await reports.paginate({ size: 1 })).total], [1, 1]);
      await rejects(reports.read(2), NotFoundError);
    });
    equal(await reports.find(), []);
  },

  async 'an untrusted query cannot filter or sort by a hidden or forbidden field, also through a relation'(setup) {
    const reports = await reportsOf(setup);
    const ask = async (json: object, roles: string[] = []): Promise<unknown> =>
      Context.run({ user: { id: 1, roles } }, () => reports.find(parseQuery(reports.class, json)));
    for (const [field, value, refusal] of [
      ['code', 'a', QueryError],
      ['budget', 1, ForbiddenError],
    ] as const) {
      const queries = [field, `team.${field}`].flatMap((path) => [
        { where: { [path]: value } },
        { order: { [path]: 'asc' } },
      ]);
      for (const query of [...queries, { where: { team: { has: { [field]: value } } } }]) {
        await rejects<Error>(ask(query), refusal);
        if (field === 'budget') await ask(query, ['hr']);
      }
    }
  },

  async 'an owner cannot give a row to another, in any way'(setup) {
    const reports = await reportsOf(setup);
    await Context.run({ user: 1 }, async () => {
      await rejects(reports.update({ id: 1, authorId: 2 }), ForbiddenError);
      await rejects(reports.patch(1, { authorId: Op.increment(1) }), ForbiddenError);
      await rejects(reports.updateWhere(Op.all, { authorId: 2 }), ForbiddenError);
      await rejects(reports.upsert({ id: 1, authorId: 2 }), ForbiddenError);
      await rejects(reports.create({ teamId: 1, authorId: 2 }), ForbiddenError);
      equal((await reports.patch(1, { title: 'Mine' })).authorId, 1);
    });
  },

  async 'unique fields are so per tenant, and a foreign key stays inside its own'({ table }) {
    @model()
    class Folder extends Model {
      @id() @generated('increment') id!: number;
      @tenant() @column('string') company!: string;
      @unique() @column('string') name!: string;
      @belongsTo(() => Folder) parent?: Folder;
      parentId?: number;
    }
    const folders = await table(Folder);
    const [acme, bolt] = [new Context({ tenant: 'acme' }), new Context({ tenant: 'bolt' })];
    const theirs = await folders.create({ name: 'Home' }, acme);
    const ours = await folders.create({ name: 'Home' }, bolt);
    equal([theirs.company, idsOf(await folders.find(bolt))], ['acme', [ours.id]]);
    equal((await rejects(folders.create({ name: 'Home' }, bolt), UniqueViolationError)).fields, ['name']);
    await rejects(folders.create({ parentId: theirs.id }, bolt), ForeignKeyError);
    await rejects(folders.patch(ours.id, { parentId: theirs.id }, bolt), ForeignKeyError);
    await rejects(folders.count(), ForbiddenError);
  },
};
