import { isIPv6 } from 'node:net';
import { type Address, formatAddress, parseAddress } from './address.js';

export const DEFAULT_CLIENT_PORT = 2379;

/** A learner's client port. */
export interface Endpoint extends Address {
  /** As written; without one, TLS is used if it is configured. */
  scheme?: 'http' | 'https';
}

/** Reads `host`, `host:port`, `:port` on this machine or `[ipv6]:port`, each with or without `http://` or `https://`. */
export function parseEndpoint(text: string): Endpoint {
  const [, written, rest = ''] = /^(?:([a-z][a-z\d+.-]*):\/\/)?(.*?)\/?$/is.exec(text.trim()) ?? [];
  const scheme = written?.toLowerCase();
  if (scheme !== undefined && scheme !== 'http' && scheme !== 'https') {
    throw new Error(`${JSON.stringify(text.trim())} is not an endpoint: its scheme must be http:// or https://`);
  }
  if (/^\d+$/.test(rest)) throw new Error(`${JSON.stringify(rest)} is not an endpoint: write 127.0.0.1:${rest}`);
  const host = isIPv6(rest) ? `[${rest}]` : rest.replace(/^(?=:\d+$)/, '127.0.0.1');
  const address = parseAddress(/^(\[[^\]]+\]|[\w.-]+)$/.test(host) ? `${host}:${DEFAULT_CLIENT_PORT}` : host);
  return scheme === undefined ? address : { ...address, scheme };
}

/** The items of a list, which commas, semicolons, spaces or line ends separate. */
export function itemsOf(list: string): string[] {
  return list.split(/[\s,;]+/).filter((item) => item !== '');
}

export function parseEndpoints(text: string): Endpoint[] {
  const parts = itemsOf(text);
  if (parts.length === 0) throw new Error('give at least one endpoint, such as 127.0.0.1:2379');
  return parts.map(parseEndpoint);
}

export function formatEndpoint(endpoint: Endpoint): string {
  return `${endpoint.scheme === undefined ? '' : `${endpoint.scheme}://`}${formatAddress(endpoint)}`;
}

/** A learner whose TLS is optional advertises http://. Without that, a client that has TLS uses it there too. */
export function advertisedEndpoint(url: string): string {
  return url.replace(/^http:\/\//, '');
}
