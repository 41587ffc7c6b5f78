// CommonJS, so that both Jest's tests and its set-up can load it.
const { createServer } = require('node:net');

exports.freePort = () =>
  new Promise((resolve, reject) => {
    const server = createServer().on('error', reject);
    server.listen(0, '127.0.0.1', () => {
      const { port } = server.address();
      server.close(() => resolve(port));
    });
  });
