import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';
import { type ChannelCredentials, type ChannelOptions, credentials } from '@grpc/grpc-js';
import { type Endpoint, formatEndpoint } from '../../lib/runtime/endpoint.js';
import { usablePem } from '../../lib/runtime/pem.js';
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
  if ((tls?.key === undefined) !== (tls?.cert === undefined)) {
    throw new SynodError('invalid', 'a TLS client certificate and its key must be given together');
  }
  try {
    const given = { ca: bytesOf(tls?.ca), cert: bytesOf(tls?.cert), key: bytesOf(tls?.key) };
    const { ca, cert, key } = usablePem(given, { ca: 'tls.ca', cert: 'tls.cert', key: 'tls.key' });
    const expected = tls?.serverName ?? endpoint.host;
    return {
      credentials: credentials.createSsl(bytesOf(ca), bytesOf(key), bytesOf(cert), {
        checkServerIdentity: (_, shown) => checkServerIdentity(expected, shown),
      }),
      // grpc-js always sends a server name, and TLS forbids an IP address there.
      options: { 'grpc.ssl_target_name_override': isIP(expected) ? 'synod.invalid' : expected },
    };
  } catch (cause) {
    throw new SynodError('invalid', messageOf(cause), 'not-applied', { cause });
  }
}

function bytesOf(pem: TlsOptions['ca']): Buffer | undefined {
  return pem === undefined ? undefined : Buffer.from(pem);
}
