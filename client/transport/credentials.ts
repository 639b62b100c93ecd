import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';
import { type ChannelCredentials, type ChannelOptions, credentials } from '@grpc/grpc-js';
import { type Endpoint, formatEndpoint } from '../../lib/runtime/endpoint.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { SynodError } from '../errors.js';
import type { TlsOptions } from '../options.js';

export interface Security {
  credentials: ChannelCredentials;
  options: ChannelOptions;
}

export function securityFor(endpoint: Endpoint, tls: TlsOptions | undefined): Security {
  if (tls === undefined && endpoint.scheme !== 'https')
    return { credentials: credentials.createInsecure(), options: {} };
  if (endpoint.scheme === 'http') {
    throw new SynodError('invalid', `TLS is configured, but ${formatEndpoint(endpoint)} is plain: write https://`);
  }
  const [ca, key, cert] = [tls?.ca, tls?.key, tls?.cert].map((pem) => (pem === undefined ? null : Buffer.from(pem)));
  if ((key === null) !== (cert === null)) {
    throw new SynodError('invalid', 'a TLS client certificate and its key must be given together');
  }
  try {
    // Node takes any bytes as a list of authorities, and then trusts nobody.
    if (ca) new X509Certificate(ca);
    const expected = tls?.serverName ?? endpoint.host;
    return {
      credentials: credentials.createSsl(ca, key, cert, {
        checkServerIdentity: (_, shown) => checkServerIdentity(expected, shown),
      }),
      // grpc-js always sends a server name, and TLS forbids an IP address there.
      options: { 'grpc.ssl_target_name_override': isIP(expected) ? 'synod.invalid' : expected },
    };
  } catch (cause) {
    const message = `the TLS authority, certificate or key is not usable PEM: ${messageOf(cause)}`;
    throw new SynodError('invalid', message, 'not-applied', { cause });
  }
}
