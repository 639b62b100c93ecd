import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect as connectTcp, createServer } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Certificates } from '../../lib/runtime/tls.js';
import { createAuthority } from '../support/certificates.js';
import { synod } from '../support/cli.js';
import { SMALL, startCluster } from '../support/cluster.js';
import { eventually } from '../support/writer.js';

const flagsOf = (prefix, { cert, key }, ca) => [`${prefix}-cert`, cert, `${prefix}-key`, key, ...ca];

function load(files, log = {}) {
  const certificates = new Certificates(files, log, { port: 'peer', uses: ['serverAuth', 'clientAuth'] });
  onTestFinished(() => certificates.close());
  return certificates;
}

function copyOf(file, suffix, content) {
  writeFileSync(file + suffix, content);
  return file + suffix;
}

test('each unusable file is named with its flag and its mistake', () => {
  const authority = createAuthority('root');
  const [good, other] = [authority.issue('good'), authority.issue('other', 'serverAuth')];
  const { cert, key } = good;
  const converted = (file, suffix, command) =>
    copyOf(file, suffix, execFileSync('openssl', [...command.split(' '), '-in', file]));
  const text = readFileSync(cert, 'utf8');
  const mistakes = [
    ['key', converted(key, '.locked', 'pkey -aes256 -passout pass:secret'), /encrypted/],
    ['key', converted(key, '.old', 'pkey -traditional -aes256 -passout pass:secret'), /encrypted/],
    ['key', converted(key, '.der', 'pkey -outform DER'), /Convert DER with `openssl pkey/],
    ['ca', converted(cert, '.der', 'x509 -outform DER'), /Convert DER with `openssl x509/],
    ['key', cert, /holds the block CERTIFICATE, and no private key/],
    ['cert', key, /holds the block PRIVATE KEY, and no certificate/],
    ['key', other.key, /different key/],
    ['cert', copyOf(cert, '.cut', text.slice(0, 200)), /cut short/],
    ['cert', copyOf(cert, '.turned', readFileSync(authority.ca) + text), /must begin with/],
    ['ca', copyOf(cert, '.empty', '\n'), /is empty/],
    ['ca', `${cert}.missing`, /no such file/],
  ];
  for (const [part, file, mistake] of mistakes) {
    expect(() => load({ ...good, [part]: file })).toThrow(`--peer-tls-${part} ${file}`);
    expect(() => load({ ...good, [part]: file })).toThrow(mistake);
  }
  expect(() => load(other)).toThrow(`${other.cert} is not for use by a client`);
  const fromWindows = Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  expect(load({ key, cert: copyOf(cert, '.utf16', fromWindows) }).expiries).toEqual(load(good).expiries);
});

test('an intermediate authority admits only its own, and refusals are logged within a bound', async () => {
  const root = createAuthority('root');
  const [ours, sibling] = [createAuthority('ours', root), createAuthority('sibling', root)];
  const log = { warn: vi.fn() };
  const greet = load({ ...ours.issue('server'), ca: ours.ca }, log).terminate(['h2'], (socket) => socket.end('in'));
  const server = createServer(greet).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const at = { host: '127.0.0.1', port: server.address().port };
  const answerOn = (socket) =>
    new Promise((resolve) =>
      socket
        .on('data', resolve)
        .on('error', () => {})
        .on('close', () => resolve('')),
    ).then(String);
  const answerTo = ({ cert, key }, ...chain) => {
    const shown = { cert: [cert, ...chain].map((file) => readFileSync(file)).join(''), key: readFileSync(key) };
    return answerOn(connectTls({ ...at, ...shown, ca: [readFileSync(root.ca), readFileSync(ours.ca)] }));
  };
  const logged = () => log.warn.mock.calls.map(([{ from, reason }]) => `${from}: ${reason}`);

  await answerOn(connectTcp(at).end());
  expect(await answerTo(ours.issue('ours-1'))).toBe('in');
  expect(await answerTo(sibling.issue('cousin'), sibling.ca, root.ca)).toBe('');
  expect(await answerTo(root.issue('uncle'), root.ca)).toBe('');
  expect(await answerTo(ours.issue('ours-2', 'serverAuth'))).toBe('');
  await eventually(() =>
    expect(logged()).toEqual([
      `127.0.0.1: no authority in --peer-tls-ca ${ours.ca} signed its certificate`,
      expect.stringMatching(/^127.0.0.1: .* lacks clientAuth/),
    ]),
  );
  for (let host = 2; host < 30; host++)
    await answerOn(connectTcp({ ...at, localAddress: `127.0.0.${host}` }).end('GET / HTTP/1.1\r\n\r\n'));
  expect(logged()).toHaveLength(10);
  expect(logged()[9]).toMatch(/does not speak TLS/);
});

test('a cluster runs on intermediate authorities, and both sides name a certificate from the wrong one', async () => {
  const root = createAuthority('root');
  const [peers, clients] = [createAuthority('peers', root), createAuthority('clients', root)];
  const stranger = createAuthority('elsewhere').issue('stranger');
  const flags = {
    all: flagsOf('--peer-tls', peers.issue('peer'), ['--peer-tls-ca', peers.ca]),
    learner: flagsOf('--tls', clients.issue('server'), ['--tls-client-ca', clients.ca]),
  };
  const cluster = await startCluster({ ...SMALL, flags });
  const put = (...more) => synod(['put', 'k', 'v', ...more], cluster);
  const user = clients.issue('user');
  expect(await put(...flagsOf('--tls', user, ['--tls-ca', clients.ca]), '--timeout=30s')).toMatchObject({ code: 0 });

  const refused = await Promise.all([
    put(...flagsOf('--tls', stranger, ['--tls-ca', clients.ca])),
    put(...flagsOf('--tls', user, ['--tls-ca', peers.ca])),
    put('--tls-ca', clients.ca),
  ]);
  expect(refused).toMatchObject([
    { code: 3, stderr: expect.stringContaining(`signed --tls-cert ${stranger.cert} (CN=elsewhere)`) },
    { code: 3, stderr: expect.stringContaining(`No authority in --tls-ca ${peers.ca}`) },
    { code: 3, stderr: expect.stringContaining('give --tls-cert and --tls-key') },
  ]);
  expect(cluster.process('learner-0').logTail()).toContain(`no authority in --tls-client-ca ${clients.ca} signed`);

  flags['proposer-0'] = flagsOf('--peer-tls', stranger, []);
  await cluster.restart('proposer-0');
  const logs = (name, text) => eventually(() => expect(cluster.process(name).logTail()).toContain(text));
  await logs('proposer-0', `signed --peer-tls-cert ${stranger.cert}`);
  await logs('acceptor-0', `no authority in --peer-tls-ca ${peers.ca} signed`);
  await logs('learner-0', `No authority in --peer-tls-ca ${peers.ca} signed`);
});
