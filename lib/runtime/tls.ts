import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { createSecureContext, createServer, type TLSSocket } from 'node:tls';
import { ChannelCredentials } from '@grpc/grpc-js';
import type { Logger } from './log.js';
import { messageOf } from './rpc-error.js';

const RELOAD_MS = 1000;
const HANDSHAKE_MS = 10_000;

export interface CertificateFiles {
  cert: string;
  key: string;
  /** If given, the other side must show a certificate that one of these authorities signed. */
  ca?: string | undefined;
}

/** The files' contents, in PEM. */
type Material = CertificateFiles;

/** A certificate and its key, read again when their files change. A bad replacement leaves the old ones in use. */
export class Certificates {
  private material: Material;
  private complaint = '';
  private readonly listeners: (() => void)[] = [];
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly files: CertificateFiles,
    private readonly log: Logger,
    /** Throws to refuse a set of authorities. */
    private readonly checkAuthorities: (authorities: X509Certificate[]) => void = () => {},
  ) {
    this.material = this.check(this.read());
    this.timer = setInterval(() => this.reload(), RELOAD_MS).unref();
  }

  get authorities(): X509Certificate[] {
    return parseCertificates(this.material.ca ?? '');
  }

  /** A chain holds until its first certificate expires. Of the authorities the last counts: the others may be retired. */
  get expiries(): ['certificate' | 'authority', number][] {
    const times = (all: X509Certificate[]): number[] => all.map(({ validTo }) => Date.parse(validTo));
    const own: ['certificate', number] = ['certificate', Math.min(...times(parseCertificates(this.material.cert)))];
    return this.material.ca === undefined ? [own] : [own, ['authority', Math.max(...times(this.authorities))]];
  }

  /** For one connection attempt: later ones pick up later certificates. */
  channelCredentials(): ChannelCredentials {
    return ChannelCredentials.createFromSecureContext(createSecureContext(this.material));
  }

  /** Returns a function that does the server's handshake on a socket, and passes it on if the handshake succeeds. */
  terminate(protocols: string[], accept: (socket: TLSSocket) => void): (socket: Socket) => void {
    const verifies = this.material.ca !== undefined;
    const options = {
      ALPNProtocols: protocols,
      requestCert: verifies,
      rejectUnauthorized: verifies,
      handshakeTimeout: HANDSHAKE_MS,
    };
    const server = createServer({ ...this.material, ...options }, accept);
    server.on('tlsClientError', (error, socket) => {
      this.log.debug({ from: socket.remoteAddress, error: error.message }, 'TLS handshake failed');
      socket.destroy();
    });
    this.listeners.push(() => server.setSecureContext(this.material));
    return (socket) => server.emit('connection', socket);
  }

  reload(): void {
    try {
      const material = this.read();
      if (JSON.stringify(material) !== JSON.stringify(this.material)) {
        this.material = this.check(material);
        for (const listener of this.listeners) listener();
        this.log.info({ file: this.files.cert }, 'loaded a new certificate');
      }
      this.complaint = '';
    } catch (error) {
      if (messageOf(error) !== this.complaint) this.log.error({ error: messageOf(error) }, 'kept the old certificate');
      this.complaint = messageOf(error);
    }
  }

  close(): void {
    clearInterval(this.timer);
  }

  private read(): Material {
    const { cert, key, ca } = this.files;
    return { cert: readFileSync(cert, 'utf8'), key: readFileSync(key, 'utf8'), ca: ca && readFileSync(ca, 'utf8') };
  }

  private check(material: Material): Material {
    try {
      const [certificate] = parseCertificates(material.cert);
      if (!certificate) throw new Error('the file holds no PEM certificate');
      if (material.key.trim() === '') throw new Error('the key file is empty');
      if (Date.parse(certificate.validTo) < Date.now()) throw new Error(`it expired on ${certificate.validTo}`);
      if (Date.parse(certificate.validFrom) > Date.now())
        throw new Error(`it is not valid until ${certificate.validFrom}`);
      const authorities = parseCertificates(material.ca ?? '');
      if (material.ca !== undefined && authorities.length === 0)
        throw new Error(`${this.files.ca} holds no PEM certificate`);
      this.checkAuthorities(authorities);
      createSecureContext(material);
      return material;
    } catch (error) {
      throw new Error(
        `cannot use the certificate ${this.files.cert} with the key ${this.files.key}: ${messageOf(error)}`,
      );
    }
  }
}

/** Whoever holds a certificate from the peers' authority can vote and propose, so clients need an authority of their own. */
export function requireSeparateAuthorities(clients: X509Certificate[], peers: X509Certificate[]): void {
  const trusted = (authority: X509Certificate): boolean =>
    peers.some((peer) => peer.publicKey.equals(authority.publicKey) || authority.verify(peer.publicKey));
  if (clients.some(trusted)) {
    throw new Error(
      "--tls-client-ca is, or is signed by, an authority in --peer-tls-ca, so a client's certificate could speak as a peer",
    );
  }
}

function parseCertificates(pem: string): X509Certificate[] {
  const blocks = pem.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [];
  return blocks.map((block) => new X509Certificate(block));
}
