// Tables that others made, whose keys ignore case: a child may spell its parent's key in its own way.
import { belongsTo, column, defineModel, deletedAt, hasMany, hasOne, id, manyToMany, NotFoundError, Op } from 'decorm';
import { sql } from 'decorm/sql';
import { emptyAdapter, open } from './support/backends';
import { failureOf, integer, text } from './support/callers';

const Team: any = defineModel('Team', {
  id: text(id()),
  rank: integer(),
  goneAt: [deletedAt()],
  leader: [belongsTo(() => Team)],
  followers: [hasMany(() => Team, { foreignKey: 'leaderId' })],
  players: [hasMany(() => Player)],
  captain: [hasOne(() => Player)],
  sponsors: [manyToMany(() => Sponsor, { through: () => Deal })],
});
const Player: any = defineModel('Player', { id: integer(id()), team: [belongsTo(() => Team)] });
const Sponsor: any = defineModel('Sponsor', { id: text(id()) });
const Deal: any = defineModel('Deal', {
  id: integer(id()),
  team: [belongsTo(() => Team)],
  sponsor: [belongsTo(() => Sponsor)],
});

const idsOf = (models) => models.map((model) => model?.id ?? null);
const BY_RANK = { order: { rank: 'asc' } };

describe.each(['sqlite', 'postgres'])('on %s', (backend) => {
  async function league() {
    const db = open(await emptyAdapter[backend](), [Team, Player, Sponsor, Deal]);
    const [key, time] = ['text COLLATE nocase', backend === 'postgres' ? 'timestamptz' : 'text'];
    const statements = [
      "CREATE COLLATION nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false)",
      `CREATE TABLE team (id ${key} PRIMARY KEY, rank integer, gone_at ${time}, leader_id ${key} REFERENCES team)`,
      `CREATE TABLE player (id integer PRIMARY KEY, team_id ${key} REFERENCES team)`,
      `CREATE TABLE sponsor (id ${key} PRIMARY KEY)`,
      `CREATE TABLE deal (id integer PRIMARY KEY, team_id ${key} REFERENCES team, sponsor_id ${key} REFERENCES sponsor)`,
      "INSERT INTO team (id, rank, leader_id) VALUES ('Red', 1, NULL), ('Blue', 2, 'RED'), ('Gold', 3, 'blue')",
      "INSERT INTO player VALUES (1, 'red'), (2, 'Red'), (3, 'BLUE'), (4, 'RED'), (5, NULL), (6, 'Gold')",
      "INSERT INTO sponsor VALUES ('Acme'), ('Bolt'), ('Cog')",
      "INSERT INTO deal VALUES (1, 'RED', 'Cog'), (2, 'Red', 'acme'), (3, 'blue', 'Acme'), (4, 'red', 'Bolt')",
    ];
    for (const statement of statements.slice(backend === 'postgres' ? 0 : 1))
      await db.adapter.execute(sql.raw(statement));
    return { db, teams: db.repository(Team) as any, players: db.repository(Player) as any };
  }

  test.each([
    ['players', true, [[1, 2, 4], [3], [6]]],
    ['players', { order: { id: 'desc' }, limit: 2 }, [[4, 2], [3], [6]]],
    ['captain', true, [[1], [3], [6]]],
    ['leader', true, [[null], ['Red'], ['Blue']]],
    ['sponsors', true, [['Acme', 'Bolt', 'Cog'], ['Acme'], []]],
    ['sponsors', { order: { id: 'desc' }, limit: 2 }, [['Cog', 'Bolt'], ['Acme'], []]],
  ])('an include of %s with %j has every related row', async (relation, query, expected) => {
    const { db, teams } = await league();
    const find = async () =>
      (await teams.find({ ...BY_RANK, include: { [relation]: query } })).map((team) => idsOf([team[relation]].flat()));
    expect(await find()).toEqual(expected);
    expect(await db.transaction(find)).toEqual(expected);
  });

  test('children that spell one parent in several ways share its instance', async () => {
    const { players } = await league();
    const teams = (await players.find({ order: { id: 'asc' }, include: { team: true } })).map(({ team }) => team);
    expect(idsOf(teams)).toEqual(['Red', 'Red', 'Blue', 'Red', null, 'Gold']);
    expect(teams[0]).toBe(teams[1]);
    const twins = await players.find({ where: { id: Op.in([1, 2]) }, include: { team: true } });
    expect(idsOf(twins.map(({ team }) => team))).toEqual(['Red', 'Red']);
  });

  test('counts and trees have them too', async () => {
    const { teams } = await league();
    const counted = await teams.find({ ...BY_RANK, withCount: ['players', 'sponsors'] });
    expect(counted.map((team) => [team.playersCount, team.sponsorsCount])).toEqual([
      [3, 3],
      [1, 1],
      [1, 0],
    ]);
    const red = await teams.read('red', { include: { followers: { recursive: true } } });
    expect(red.followers).toMatchObject([{ id: 'Blue', followers: [{ id: 'Gold', followers: [] }] }]);
  });

  test('a parent that is out of reach stays out, and costs no statement', async () => {
    const { db, players } = await league();
    await db.adapter.execute(sql`UPDATE team SET gone_at = '2024-01-01T00:00:00.000Z' WHERE id = 'Red'`);
    const sent = [];
    db.on('query', (event) => sent.push(event));
    const teamsOf = async (keys) =>
      idsOf((await players.readAll(keys, { include: { team: true } })).map(({ team }) => team));
    expect([await teamsOf([1, 2, 6]), sent.length]).toEqual([[null, null, 'Gold'], 2]);
    expect(await teamsOf([1, 2, 3])).toEqual([null, null, 'Blue']);
  });

  test('where Decorm checks a parent itself, a write adds no spelling', async () => {
    const { players } = await league();
    expect(await failureOf(players.create({ id: 9, teamId: 'GOLD' }))).toBe('ForeignKeyError');
  });

  test('a parent with a uuid is found by both of its spellings at once', async () => {
    const { db } = await league();
    const uuid = 'abcdef00-0000-4000-8000-00000000000a';
    await db.adapter.execute(sql`INSERT INTO team (id) VALUES (${uuid})`);
    await db.adapter.execute(sql`INSERT INTO player VALUES (7, ${uuid}), (8, ${uuid.toUpperCase()})`);
    const Club = defineModel('Club', { id: [id(), column('uuid')] }, { table: 'team' });
    const fields = { id: integer(id()), team: [belongsTo(() => Club)] };
    const members: any = db.repository(defineModel('Member', fields, { table: 'player' }));
    const found = await members.readAll([7, 8], { include: { team: true } });
    expect(idsOf(found.map(({ team }) => team))).toEqual([uuid, uuid]);
  });

  test('a bulk write needs the stored spelling, and without it writes nothing', async () => {
    const { teams } = await league();
    expect(idsOf(await teams.readAll(['gold', 'RED']))).toEqual(['Gold', 'Red']);
    const changes = ['Red', 'gold'].map((key) => ({ id: key, rank: 9 }));
    await expect(teams.updateAll(changes)).rejects.toMatchObject({ constructor: NotFoundError, index: 1 });
    expect(await teams.pluck('rank', BY_RANK)).toEqual([1, 2, 3]);
  });
});
