import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { temporaryFolder } from './cluster.js';

/** A certificate authority for the current test, made with openssl. With a parent it is an intermediate one. */
export function createAuthority(name: string, parent?: { ca: string; key: string }) {
  const folder = temporaryFolder();
  const make = (file: string, ...args: string[]) => {
    const [cert, key] = [join(folder, `${file}.crt`), join(folder, `${file}.key`)];
    const common = ['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '2'];
    execFileSync('openssl', [...common, '-subj', `/CN=${file}`, '-out', cert, '-keyout', key, ...args], {
      stdio: 'pipe',
    });
    return { cert, key };
  };
  const signedBy = ({ cert, key }) => ['-CA', cert, '-CAkey', key];
  const own = make(name, ...(parent ? signedBy({ cert: parent.ca, key: parent.key }) : []));
  const extensions = (uses: string) =>
    ['basicConstraints=CA:FALSE', 'subjectAltName=IP:127.0.0.1,DNS:localhost', `extendedKeyUsage=${uses}`].flatMap(
      (each) => ['-addext', each],
    );
  return {
    ca: own.cert,
    key: own.key,
    /** The files of a certificate for loopback, by default good for a server and a client. */
    issue: (holder: string, uses = 'serverAuth,clientAuth') => make(holder, ...signedBy(own), ...extensions(uses)),
  };
}
