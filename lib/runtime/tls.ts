import type { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { createSecureContext, createServer, type SecureContext, type TLSSocket } from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from './log.js';
import { certificatesIn, type TlsParts, type Use, usablePem, whyUnfit } from './pem.js';
import { messageOf } from './rpc-error.js';
import { TlsFiles } from './tls-files.js';

const RELOAD_MS = 1000;
const HANDSHAKE_MS = 10_000;
/** The first byte of TLS, with which no HTTP begins. */
const TLS_HANDSHAKE = 0x16;
/** Anybody who reaches the port can fail a handshake, so the log takes only so many, and each host's reason once. */
const REFUSALS = { most: 10, perMs: 60_000 };
const FLAGS = {
  peer: { cert: '--peer-tls-cert', key: '--peer-tls-key', ca: '--peer-tls-ca' },
  client: { cert: '--tls-cert', key: '--tls-key', ca: '--tls-client-ca' },
};

export interface CertificateFiles {
  cert: string;
  key: string;
  /** If given, the other side must show a certificate that one of these authorities signed. */
  ca?: string | undefined;
  /** Connections without TLS are taken too, so that it can be turned on or off one process at a time. */
  isOptional?: boolean | undefined;
}

export interface CertificateRules {
  port: keyof typeof FLAGS;
  /** What the certificate must be good for. */
  uses: readonly Use[];
  /** Throws to refuse a set of authorities. */
  checkAuthorities?(authorities: X509Certificate[]): void;
}

/** A certificate and its key, read again when their files change. A bad replacement leaves the old ones in use. */
export class Certificates {
  readonly isOptional: boolean;
  private readonly files: TlsFiles;
  private contents: TlsParts<Buffer>;
  private material: TlsParts<string>;
  private complaint = '';
  private refusals = { sinceMs: Number.NEGATIVE_INFINITY, logged: new Set<string>() };
  private unloggedRefusals = 0;
  private readonly listeners: (() => void)[] = [];
  private readonly timer: NodeJS.Timeout;

  constructor(
    files: CertificateFiles,
    private readonly log: Logger,
    private readonly rules: CertificateRules,
  ) {
    this.isOptional = files.isOptional === true;
    this.files = new TlsFiles(files, FLAGS[rules.port]);
    this.contents = this.files.read();
    this.material = this.check(this.contents);
    this.timer = setInterval(() => this.reload(), RELOAD_MS).unref();
  }

  get authorities(): X509Certificate[] {
    return certificatesIn(this.material.ca ?? '');
  }

  /** A chain holds until its first certificate expires. Of the authorities the last counts: the others may be retired. */
  get expiries(): ['certificate' | 'authority', number][] {
    const times = (all: X509Certificate[]): number[] => all.map(({ validTo }) => Date.parse(validTo));
    const own: ['certificate', number] = ['certificate', Math.min(...times(certificatesIn(this.material.cert ?? '')))];
    return this.material.ca === undefined ? [own] : [own, ['authority', Math.max(...times(this.authorities))]];
  }

  /** For one connection attempt: later ones pick up later certificates. */
  secureContext(): SecureContext {
    return createSecureContext(this.material);
  }

  /** The mistake behind a failed dial, if it is one of TLS. */
  explainDial(reason: string): string | undefined {
    return this.files.explainDial(reason, this.material.cert);
  }

  /** Returns a function that does the server's handshake on a socket, and passes it on if the handshake succeeds. */
  terminate(protocols: string[], accept: (socket: Socket) => void): (socket: Socket) => void {
    const verifies = this.material.ca !== undefined;
    const options = {
      ALPNProtocols: protocols,
      requestCert: verifies,
      rejectUnauthorized: verifies,
      handshakeTimeout: HANDSHAKE_MS,
    };
    const server = createServer({ ...this.material, ...options }, accept);
    server.on('tlsClientError', (error, socket) => {
      this.logRefusal(error, socket);
      socket.destroy();
    });
    this.listeners.push(() => server.setSecureContext(this.material));
    const shakeHands = (socket: Socket): unknown =>
      socket.remoteAddress === undefined ? socket.destroy() : server.emit('connection', socket);
    return this.isOptional
      ? (socket) => peek(socket, (first) => (first === TLS_HANDSHAKE ? shakeHands : accept)(socket))
      : shakeHands;
  }

  reload(): void {
    try {
      const contents = this.files.read();
      if (!isDeepStrictEqual(contents, this.contents)) {
        this.material = this.check(contents);
        this.contents = contents;
        for (const listener of this.listeners) listener();
        this.log.info({ file: this.files.paths.cert }, 'loaded a new certificate');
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

  private check(contents: TlsParts<Buffer>): TlsParts<string> {
    const { names } = this.files;
    const material = usablePem(contents, names);
    const unfit = whyUnfit(material.cert ?? '', this.rules.uses);
    if (unfit !== undefined) throw new Error(`${names.cert} ${unfit}`);
    this.rules.checkAuthorities?.(certificatesIn(material.ca ?? ''));
    try {
      createSecureContext(material);
    } catch (error) {
      throw new Error(`cannot use ${names.cert} with ${names.key}: ${messageOf(error)}`);
    }
    return material;
  }

  private logRefusal(error: NodeJS.ErrnoException, socket: TLSSocket): void {
    // Node has destroyed the socket by now. The one under it remembers the address, since `terminate` asked for it.
    const { remoteAddress: from, bytesRead } = (socket as TLSSocket & { _parent?: Socket })._parent ?? socket;
    // A probe that only connects.
    if (bytesRead === 0) return;
    const reason = this.files.explainRefusal(String(socket.authorizationError ?? error.code ?? error.message));
    const nowMs = performance.now();
    if (nowMs - this.refusals.sinceMs >= REFUSALS.perMs) this.refusals = { sinceMs: nowMs, logged: new Set() };
    const { logged } = this.refusals;
    if (logged.size >= REFUSALS.most || logged.has(`${from} ${reason}`)) {
      this.unloggedRefusals++;
      return;
    }
    logged.add(`${from} ${reason}`);
    const notLogged = this.unloggedRefusals || undefined;
    this.log.warn({ port: this.rules.port, from, reason, notLogged }, 'refused a TLS handshake');
    this.unloggedRefusals = 0;
  }
}

/** Waits for a connection's first byte, and leaves it to be read again. */
function peek(socket: Socket, onByte: (first: number | undefined) => void): void {
  const drop = (): void => void socket.destroy();
  socket.on('error', drop).setTimeout(HANDSHAKE_MS, drop);
  socket.once('readable', () => {
    const bytes: Buffer | null = socket.read();
    if (bytes === null) return drop();
    socket.setTimeout(0, drop).unshift(bytes);
    onByte(bytes[0]);
  });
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
