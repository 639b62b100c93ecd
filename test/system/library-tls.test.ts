import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { synod } from '../support/cli.js';
import { collect, connect } from '../support/client.js';
import { SMALL, startCluster, temporaryFolder } from '../support/cluster.js';

/** A self-signed certificate, which is its own authority. */
function certificate(names) {
  const folder = temporaryFolder();
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const request = `req -x509 -nodes -newkey rsa:2048 -subj /CN=test -addext subjectAltName=${names}`;
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'pipe' });
  return { cert, key };
}

it('uses TLS with a client certificate, and says why when it cannot', async () => {
  const [server, user] = [certificate('IP:127.0.0.1,DNS:synod.test'), certificate('DNS:user')];
  const learner = ['--tls-cert', server.cert, '--tls-key', server.key, '--tls-client-ca', user.cert];
  const cluster = await startCluster({ ...SMALL, flags: { learner } });
  const secure = { endpoints: cluster.endpoints.map((endpoint) => `https://${endpoint}`) };

  const flags = ['--tls-ca', server.cert, '--tls-cert', user.cert, '--tls-key', user.key];
  expect(await synod(['log', 'append', 'l', 'secret', ...flags], secure)).toMatchObject({ code: 0, stderr: '' });

  const tls = { ca: readFileSync(server.cert), cert: readFileSync(user.cert), key: readFileSync(user.key, 'utf8') };
  const client = connect(cluster, { tls: { ...tls, serverName: 'synod.test' } });
  expect((await collect(client.log('l').tail(), 1))[0].text).toBe('secret');
  expect(inspect(client, { depth: 12 })).not.toContain('PRIVATE KEY');

  const failure = (options) =>
    connect(cluster, options)
      .put('k', 'v', { timeoutMs: 2000 })
      .catch((error) => error);
  const errors = await Promise.all([
    failure({ tls: { ...tls, ca: tls.cert } }),
    failure({ tls: { ...tls, serverName: 'other.test' } }),
    failure({ tls: { ca: tls.ca } }),
    failure({}),
  ]);
  expect(errors.map(({ outcome }) => outcome)).toEqual(Array(4).fill('not-applied'));
  expect(errors[0].message).toMatch(/self-signed certificate/);
  expect(errors[1].message).toMatch(/other\.test/);
  expect(errors[3].message).toMatch(/expects TLS/);
  const byOtherAddress = await failure({ tls: { ...tls, serverName: '127.0.0.2' } });
  expect(byOtherAddress.message).toMatch(/127\.0\.0\.2 is not in the cert/);
});
