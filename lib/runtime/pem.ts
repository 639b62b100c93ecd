// The checks of certificates and keys, for servers and clients alike. OpenSSL's own errors name neither file nor cause.
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { messageOf } from './rpc-error.js';
import { markedEncoding } from './text-file.js';

export interface TlsParts<T> {
  ca?: T | undefined;
  cert?: T | undefined;
  key?: T | undefined;
}

export type Use = 'serverAuth' | 'clientAuth';

const CERTIFICATE = /-----BEGIN ((?:TRUSTED |X509 )?CERTIFICATE)-----[^-]*-----END \1-----/g;
const USE_IDS = { serverAuth: '1.3.6.1.5.5.7.3.1', clientAuth: '1.3.6.1.5.5.7.3.2', any: '2.5.29.37.0' };
/** What OpenSSL appends to a TRUSTED CERTIFICATE: a list, in DER, of the uses serverAuth and clientAuth. */
const TRUSTED_FOR_TLS = Buffer.from('3016301406082b0601050507030106082b06010505070302', 'hex');
const DER_SEQUENCE = 0x30;

/** Gives the parts as Node takes them. `names` says what to call each in an error, such as `--tls-key a.key`. */
export function usablePem(parts: TlsParts<Buffer>, names: TlsParts<string>): TlsParts<string> {
  const read = <T>(part: keyof TlsParts<T>, parse: (pem: string) => T): [string, T] | [] => {
    const bytes = parts[part];
    if (bytes === undefined) return [];
    try {
      const pem = textOf(bytes, part === 'key' ? 'pkey' : 'x509');
      return [pem, parse(pem)];
    } catch (cause) {
      throw new Error(`${names[part]} is not usable PEM: ${messageOf(cause)}`, { cause });
    }
  };
  const [ca, authorities = []] = read('ca', someCertificates);
  const [cert, chain] = read('cert', someCertificates);
  const [key, privateKey] = read('key', keyIn);
  const position = privateKey && chain?.findIndex((each) => each.checkPrivateKey(privateKey));
  if (position === -1) throw new Error(`${names.cert} was made for a different key than ${names.key}`);
  if (position)
    throw new Error(`${names.cert} must begin with the certificate of ${names.key}, before its authorities`);
  return { ca: ca && trustingIntermediates(ca, authorities), cert, key };
}

export function certificatesIn(pem: string): X509Certificate[] {
  return (pem.match(CERTIFICATE) ?? []).map((block) => new X509Certificate(block));
}

/** Why the other side would refuse the first certificate in `pem`, whoever signed it. */
export function whyUnfit(pem: string, uses: readonly Use[]): string | undefined {
  const { validFrom, validTo, keyUsage } = new X509Certificate(pem);
  if (Date.parse(validTo) < Date.now()) return `expired on ${validTo}`;
  if (Date.parse(validFrom) > Date.now()) return `is not valid until ${validFrom}`;
  // A certificate that lists no uses has them all.
  const lacking = uses.find((use) => keyUsage?.every((id) => id !== USE_IDS[use] && id !== USE_IDS.any));
  if (lacking === undefined) return undefined;
  const side = lacking === 'serverAuth' ? 'server' : 'client';
  return `is not for use by a ${side}: its extendedKeyUsage lacks ${lacking}`;
}

function textOf(bytes: Buffer, opensslCommand: string): string {
  const text = new TextDecoder(markedEncoding(bytes)).decode(bytes);
  if (text.trim() === '') throw new Error('it is empty');
  if (text.includes('-----BEGIN ')) return text;
  if (bytes[0] !== DER_SEQUENCE) throw new Error('it has no line that starts with -----BEGIN');
  const command = `openssl ${opensslCommand} -inform DER -in FILE`;
  throw new Error(`it is binary. Convert DER with \`${command}\`, or PKCS#12 with \`openssl pkcs12 -nodes -in FILE\``);
}

function someCertificates(pem: string): X509Certificate[] {
  if (!/-----BEGIN [\w ]*CERTIFICATE-----/.test(pem)) throw new Error(`it holds ${contentOf(pem)}, and no certificate`);
  try {
    const certificates = certificatesIn(pem);
    if (certificates.length > 0) return certificates;
  } catch {}
  throw new Error('a certificate in it is damaged or cut short, or has lost its line breaks');
}

function keyIn(pem: string): KeyObject {
  if (/BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED/.test(pem)) {
    throw new Error('it is encrypted with a passphrase. Decrypt it with `openssl pkey -in FILE`');
  }
  if (!/-----BEGIN (?!OPENSSH)[\w ]*PRIVATE KEY-----/.test(pem))
    throw new Error(`it holds ${contentOf(pem)}, and no private key for TLS`);
  try {
    return createPrivateKey(pem);
  } catch {
    throw new Error('the key in it is damaged or cut short, or has lost its line breaks');
  }
}

function contentOf(pem: string): string {
  return `the block ${/-----BEGIN ([\w ]{0,40})/.exec(pem)?.[1]}`;
}

/**
 * OpenSSL ends a chain only at a root, or at a certificate that is marked as trusted. So an authority whose signer is
 * not in the file gets that mark. Node's `allowPartialTrustChain` would do the same, but its servers ignore it.
 */
function trustingIntermediates(pem: string, authorities: X509Certificate[]): string {
  let index = 0;
  return pem.replace(CERTIFICATE, (block, label) => {
    const authority = authorities[index++];
    if (!authority || label !== 'CERTIFICATE' || authorities.some(({ subject }) => subject === authority.issuer))
      return block;
    const lines = Buffer.concat([authority.raw, TRUSTED_FOR_TLS])
      .toString('base64')
      .replace(/.{1,64}/g, '$&\n');
    return `-----BEGIN TRUSTED CERTIFICATE-----\n${lines}-----END TRUSTED CERTIFICATE-----`;
  });
}
