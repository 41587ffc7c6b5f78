import { Database, DecormError, Op, transactional, verifyHash } from 'decorm';
import { postgres } from 'decorm/postgres';
import { sqlite } from 'decorm/sqlite';
import { User, UserRepository } from './user';

class Signup {
  constructor(private readonly users: UserRepository) {}

  @transactional()
  async registerTeam(addresses: string[]): Promise<void> {
    for (const email of addresses) await this.users.create({ email, password: 'change me soon' });
  }
}

async function showRefusal(write: Promise<unknown>): Promise<void> {
  try {
    await write;
  } catch (error) {
    if (!(error instanceof DecormError)) throw error;
    console.log(`   ${error.name}: ${error.message}`);
    return;
  }
  throw new Error('This write should have been refused.');
}

async function tour(users: UserRepository): Promise<void> {
  console.log('\n1. A user signs up.');
  const ada = await users.create({ email: 'Ada@Example.com', password: 'correct horse' });
  console.log(`   ${JSON.stringify(ada)}`);

  console.log('\n2. The password is stored hashed, and JSON leaves it out.');
  const stored = await users.read(ada.id);
  console.log(`   stored: ${stored.password}`);
  for (const guess of ['correct horse', 'wrong horse']) {
    console.log(`   "${guess}" verifies: ${await verifyHash(stored, 'password', guess)}`);
  }

  console.log('\n3. A handler filled a field.');
  console.log(`   handle: ${stored.handle}`);

  console.log('\n4. An invalid write is refused.');
  await showRefusal(users.patch(ada.id, { email: 'not an address', password: 'short' }));

  console.log('\n5. A stale update conflicts.');
  stored.bio = 'Writes programs.';
  console.log(`   one copy is saved, and the row is now at version ${(await users.update(stored)).version}`);
  ada.bio = 'Overwrites programs.';
  await showRefusal(users.update(ada));

  console.log('\n6. A failed transaction leaves nothing.');
  await showRefusal(new Signup(users).registerTeam(['grace@example.com', 'ada@example.com']));
  console.log(`   grace@example.com is stored: ${(await users.byEmail('grace@example.com')) !== undefined}`);
}

async function main(): Promise<void> {
  const url = process.env.DATABASE_URL;
  console.log(
    url ? 'On PostgreSQL, in the table quickstart_user.' : 'On SQLite, in memory. Set DATABASE_URL for PostgreSQL.',
  );
  const db = new Database({ adapter: url ? postgres(url) : sqlite(':memory:'), models: [User] });
  try {
    await db.syncSchema();
    const users = new UserRepository(db);
    // An earlier run on PostgreSQL has left its user.
    await users.deleteWhere({ email: Op.in(['ada@example.com', 'grace@example.com']) });
    await tour(users);
  } finally {
    await db.close();
  }
}

main().catch((error: unknown) => {
  console.error(error instanceof DecormError ? `${error.name}: ${error.message}` : error);
  process.exitCode = 1;
});
