import {
  BaseRepository,
  belongsTo,
  check,
  column,
  Database,
  describeModel,
  hasMany,
  hasOne,
  id,
  manyToMany,
} from 'decorm';
import {
  Model,
  model,
  ModelDefinitionError,
  NotFoundError,
  Op,
  referencesMany,
  required,
  UnsupportedError,
} from 'decorm';
import { memory } from 'decorm/memory';
import { sqlite } from 'decorm/sqlite';
import { synced } from '../../../test/support/backends';

function shopModels() {
  @model()
  class Customer extends Model {
    @id() @column('integer') id;
    @column('string') name;
    @hasMany(() => Order) orders;
  }
  @model()
  class Order extends Model {
    @id() @column('integer') id;
    @belongsTo(() => Customer) customer;
    @manyToMany(() => Customer, { through: () => Follower }) followers;
  }
  @model()
  class Follower extends Model {
    @id() @column('integer') orderId;
    @id() @column('integer') customerId;
  }
  return { Customer, Order, Follower };
}

describe('a model in another Database', () => {
  async function twoDatabases() {
    const { Customer, Order, Follower } = shopModels();
    const people = await synced(memory(), [Customer]);
    const sales = await synced(sqlite(':memory:'), [Order, Follower]);
    const [customers, orders] = [people.repository(Customer), sales.repository(Order)];
    await customers.createAll(['Cy', 'Ann', 'Bob'].map((name, id) => ({ id, name })));
    await orders.createAll([0, 1, 0].map((customerId, id) => ({ id, customerId })));
    return { Customer, Order, people, sales, customers, orders };
  }

  test('is included by key, in both directions and in one request', async () => {
    const { people, customers, orders } = await twoDatabases();
    const selects = jest.spyOn(people.adapter, 'select');
    expect((await orders.find({ include: { customer: true } })).map((order) => order.customer.name)).toEqual([
      'Cy',
      'Ann',
      'Cy',
    ]);
    expect(selects).toHaveBeenCalledTimes(1);
    const cy = await customers.read(0, {
      include: { orders: { order: { id: 'desc' }, limit: 1 } },
      withCount: ['orders'],
    });
    expect(cy).toMatchObject({ orders: [{ id: 2 }], ordersCount: 2 });
    await orders.link(0, 'followers', [0, 1, 2]);
    const scope = { where: { name: Op.ne('Ann') }, order: { name: 'asc' }, limit: 1 };
    expect((await orders.read(0, { include: { followers: scope } })).followers).toMatchObject([{ name: 'Bob' }]);
  });

  test('cannot be filtered by, sorted by or created along', async () => {
    const { customers, orders } = await twoDatabases();
    for (const call of [
      orders.count({ customer: Op.has() }),
      orders.find({ order: { 'customer.name': 'asc' } }),
      orders.aggregate({ groupBy: ['customer.name'] }),
      customers.deleteWhere({ orders: Op.none() }),
      customers.create({ id: 9, orders: [{ id: 9 }] }),
    ]) {
      await expect(call).rejects.toThrow(UnsupportedError);
    }
    expect(await customers.count()).toBe(3);
  });

  test('has to be chosen where several Databases have it', async () => {
    const { Customer, sales, customers, orders } = await twoDatabases();
    await synced(memory(), [Customer]);
    await expect(orders.find({ include: { customer: true } })).rejects.toThrow(
      'db.register(other.repository(Customer))',
    );
    sales.register(customers);
    expect((await orders.read(1, { include: { customer: true } })).customer.name).toBe('Ann');
  });

  test('is never taken from another copy of the same Database', async () => {
    const { Customer, Order, Follower } = shopModels();
    await synced(memory(), [Customer, Order, Follower]);
    await expect(synced(memory(), [Order, Follower])).rejects.toThrow("Add Customer to the Database's models");
  });

  test("may be in a store of the user's own", async () => {
    const { Customer, Order, Follower } = shopModels();
    class Directory extends BaseRepository<any> {
      async read(key) {
        if (key !== 1) throw new NotFoundError('nobody');
        return { id: 1, name: 'Ann' };
      }
      async create(customer) {
        return customer;
      }
      async update(customer) {
        return customer;
      }
      async delete(key) {
        return this.read(key);
      }
    }
    const db = new Database({ adapter: memory(), models: [Order, Follower] });
    db.register(new Directory(Customer));
    await db.syncSchema();
    const orders = db.repository(Order);
    const created = await orders.createAll(
      [1, 2].map((id) => ({ id, customerId: id })),
      { include: { customer: true } },
    );
    expect(created.map((order) => order.customer?.name)).toEqual(['Ann', undefined]);
    await expect(orders.find({ include: { customer: { where: { name: 'Ann' } } } })).rejects.toThrow(UnsupportedError);
  });
});

describe('declaring a relation', () => {
  const declared = (name, members) => {
    class Declared extends Model {}
    for (const [key, decorators] of Object.entries<any>({ id: [id(), column('integer')], ...members })) {
      for (const decorator of decorators) decorator(Declared.prototype, key);
    }
    return model({ name })(Declared);
  };
  const toOwner = (owner, options = {}) => belongsTo(() => owner(), options);

  test.each([
    ['needs the field "ownerId" on Pet', (pet) => hasMany(pet), () => ({})],
    [
      'Did you mean "keeperId"?',
      (pet) => hasOne(pet, { foreignKey: 'keperId' }),
      () => ({ keeperId: [column('integer')] }),
    ],
    ["Pet.ownerId is 'string'", (pet) => hasMany(pet), () => ({ ownerId: [column('string')] })],
    [
      'could go by Pet.owner or Pet.vet',
      (pet) => hasMany(pet),
      (owner) => ({ owner: [toOwner(owner)], vet: [toOwner(owner)] }),
    ],
    ['Did you mean "owner"?', (pet) => hasMany(pet, { as: 'onwer' }), (owner) => ({ owner: [toOwner(owner)] })],
    [
      'differ on onDelete',
      (pet) => hasMany(pet, { onDelete: 'cascade' }),
      (owner) => ({ owner: [toOwner(owner, { onDelete: 'restrict' })] }),
    ],
    [
      'Pet.ownerId is required',
      (pet) => hasMany(pet, { onDelete: 'set null' }),
      (owner) => ({ owner: [required(), toOwner(owner)] }),
    ],
    [
      'different fields of Pet',
      (pet, owner) => manyToMany(owner, { through: pet }),
      () => ({ ownerId: [column('integer')] }),
    ],
    ['Give both one type', (pet, owner) => belongsTo(() => [owner(), pet()]), () => ({ id: [id(), column('uuid')] })],
    ['composite keys of Pet', (pet) => referencesMany(pet), () => ({ kind: [id(), column('string')] })],
    ['needs a list of models', (pet) => belongsTo(pet, { discriminator: 'kind' }), () => ({})],
    ['a class that has @model()', () => belongsTo(() => []), () => ({})],
  ])('wrongly is refused with: %s', async (message, relationOf, petMembers) => {
    const Owner = declared('Owner', {
      pets: [
        relationOf(
          () => Pet,
          () => Owner,
        ),
      ],
    });
    const Pet = declared(
      'Pet',
      petMembers(() => Owner),
    );
    const error = await synced(memory(), [Owner, Pet]).catch((failure) => failure);
    expect(error).toBeInstanceOf(ModelDefinitionError);
    expect(error.message).toContain(message);
  });

  test('with a misspelt option, or in a check, is refused', async () => {
    expect(() => belongsTo(() => Model, { onDelete: 'CASCADE' })).toThrow(
      "must be 'restrict', 'cascade' or 'set null'",
    );
    expect(() => manyToMany(() => Model)).toThrow('needs the model of its links');
    const Node = declared('Node', { next: [belongsTo(() => Node)] });
    check({ next: Op.has() })(Node);
    await expect(synced(memory(), [Node])).rejects.toThrow('can only look at the row itself');
  });

  test('is described, and its rows and counts survive copying and serializing', () => {
    const { Customer, Order } = shopModels();
    expect(describeModel(Customer).relations.orders).toMatchObject({ kind: 'hasMany', many: true, targets: [Order] });
    const customer = Customer.deserialize<any>(
      new Customer({ id: 1, orders: [{ id: 2 }], ordersCount: 1 }).serialize(),
    );
    expect([customer.orders[0] instanceof Order, customer.ordersCount]).toEqual([true, 1]);
  });
});

describe('a subclass with a table of its own', () => {
  test.each([true, false])(
    "never takes its ancestor's children for its own (with @belongsTo: %s)",
    async (hasInverse) => {
      @model()
      class Person extends Model {
        @id() @column('integer') id;
        @hasMany(() => Paper, { foreignKey: 'ownerId', onDelete: 'cascade' }) papers;
      }
      @model()
      class Guest extends Person {}
      @model()
      class Paper extends Model {
        @id() @column('integer') id;
        @column('integer') ownerId;
        @belongsTo(() => [Person]) reader;
      }
      if (hasInverse) belongsTo(() => Person)(Paper.prototype, 'owner');
      const db = await synced(memory(), [Person, Guest, Paper]);
      const [guests, papers] = [db.repository(Guest), db.repository(Paper)];
      await db.repository(Person).create({ id: 1, papers: [{ id: 1 }] });
      const guest = await guests.create({ id: 1 });
      await expect(guests.find({ include: { papers: true } })).rejects.toThrow('refers to Person, not Guest');
      await expect(papers.create({ id: 2, reader: guest })).rejects.toThrow('must be an instance of Person');
      if (hasInverse) await expect(papers.create({ id: 2, owner: guest })).rejects.toThrow('must be a Person');
      await guests.delete(1);
      expect(await papers.count()).toBe(1);
    },
  );
});
