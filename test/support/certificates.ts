import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { temporaryFolder } from './cluster.js';

/** A certificate authority for the current test, made with openssl. */
export function createAuthority(name: string) {
  const folder = temporaryFolder();
  const make = (file: string, ...args: string[]) => {
    const [cert, key] = [join(folder, `${file}.crt`), join(folder, `${file}.key`)];
    const common = ['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '2'];
    execFileSync('openssl', [...common, '-subj', `/CN=${file}`, '-out', cert, '-keyout', key, ...args], {
      stdio: 'pipe',
    });
    return { cert, key };
  };
  const root = make(name);
  const extensions = [
    'basicConstraints=CA:FALSE',
    'subjectAltName=IP:127.0.0.1,DNS:localhost',
    'extendedKeyUsage=serverAuth,clientAuth',
  ];
  return {
    ca: root.cert,
    /** The files of a certificate for loopback, good for a server and a client. */
    issue: (holder: string) =>
      make(holder, '-CA', root.cert, '-CAkey', root.key, ...extensions.flatMap((each) => ['-addext', each])),
  };
}
