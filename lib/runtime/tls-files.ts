import { X509Certificate } from 'node:crypto';
import { type TlsParts, whyUnfit } from './pem.js';
import { messageOf } from './rpc-error.js';
import { readBytes } from './text-file.js';

const UNKNOWN_SIGNER = /self.signed.cert|unable.to.(verify|get)|signature.failure|invalid.ca/i;

/** The files of one side's TLS, and what a failed handshake says about them. */
export class TlsFiles {
  /** Each file after its flag, or the flag alone if it was not given. */
  readonly names: Record<keyof TlsParts<string>, string>;

  constructor(
    readonly paths: TlsParts<string>,
    flags: Record<keyof TlsParts<string>, string>,
  ) {
    const name = (part: keyof TlsParts<string>): string => `${flags[part]} ${paths[part] ?? ''}`.trimEnd();
    this.names = { ca: name('ca'), cert: name('cert'), key: name('key') };
  }

  read(): TlsParts<Buffer> {
    const read = (part: keyof TlsParts<string>): Buffer | undefined => {
      const path = this.paths[part];
      try {
        return path === undefined ? undefined : readBytes(path);
      } catch (cause) {
        throw new Error(`cannot read ${this.names[part]}: ${messageOf(cause)}`, { cause });
      }
    };
    return { ca: read('ca'), cert: read('cert'), key: read('key') };
  }

  /** The mistake behind the `reason` for which a dial failed, if it is one of TLS. `cert` is the PEM that was shown. */
  explainDial(reason: string, cert: string | undefined): string | undefined {
    const { names, paths } = this;
    if (UNKNOWN_SIGNER.test(reason)) {
      return paths.ca === undefined
        ? `No authority that this machine trusts signed its certificate: name the one that did with ${names.ca}.`
        : `No authority in ${names.ca} signed its certificate, or it does not send the intermediate one that did.`;
    }
    if (/certificate purpose/.test(reason)) return 'Its certificate is not for use by a server: it lacks serverAuth.';
    if (/has expired|not yet valid/.test(reason))
      return `Check the dates of its certificate and of the authority in ${names.ca}, and this machine's clock.`;
    if (/wrong version number|packet length too long/.test(reason)) return 'It does not speak TLS on that port.';
    if (!/hung up|Failed to connect|dropped|ECONNRESET|EPIPE|alert/.test(reason)) return undefined;
    if (cert === undefined) return `If it requires a client certificate, give ${names.cert} and ${names.key}.`;
    const unfit = whyUnfit(cert, ['clientAuth']);
    if (unfit !== undefined) return `${names.cert} ${unfit}.`;
    const issuer = new X509Certificate(cert).issuer?.replaceAll('\n', ', ');
    return `It may not trust the authority that signed ${names.cert} (${issuer}). If so, its log says that it refused a TLS handshake.`;
  }

  /** Why this server refused a handshake, from the code of Node's error. */
  explainRefusal(code: string): string {
    const { ca, cert } = this.names;
    if (UNKNOWN_SIGNER.test(code)) return `no authority in ${ca} signed its certificate`;
    if (code === 'INVALID_PURPOSE') return 'its certificate is not for use by a client: it lacks clientAuth';
    if (code === 'CERT_HAS_EXPIRED') return `its certificate, or the authority in ${ca}, has expired`;
    if (code === 'CERT_NOT_YET_VALID') return `its certificate, or the authority in ${ca}, is not valid yet`;
    if (/DID_NOT_RETURN_A_CERTIFICATE/.test(code)) return `it showed no certificate, and ${ca} requires one`;
    if (/WRONG_VERSION_NUMBER|HTTP_REQUEST/.test(code)) return `it does not speak TLS, and ${cert} requires that`;
    if (/UNKNOWN_CA|BAD_CERTIFICATE|CERTIFICATE_UNKNOWN/.test(code)) return `it does not accept ${cert}`;
    if (code === 'ECONNRESET') return `it hung up, as it does if it does not accept ${cert}`;
    return code;
  }
}
