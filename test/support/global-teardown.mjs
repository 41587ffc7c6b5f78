export default function teardown() {
  if (!globalThis.postgresServer) return;
  globalThis.postgresServer.stop();
  delete process.env.TEST_DATABASE_URL;
}
