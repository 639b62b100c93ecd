// The addresses in the services' flags. As in etcd's, they may begin with http:// or https://.
import type { Command } from 'commander';
import { isName, NAME_RULE } from '../lib/peer/names.js';
import { formatAddress, parseAddress } from '../lib/runtime/address.js';
import { type Endpoint, itemsOf, parseEndpoint } from '../lib/runtime/endpoint.js';
import { CommandError, EXIT } from './exit.js';

export const MAX_PEERS = 64;

/** Addresses by name. */
class PeerList extends Map<string, string> {
  readonly schemes = new Set<Endpoint['scheme']>();
}

/** The port must be given, since no default fits every process. */
export function parsePeerAddress(text: string): Endpoint {
  const address = parseAddress(text.replace(/^https?:\/\/|\/$/gi, ''));
  return { ...parseEndpoint(text), ...address };
}

/** As in Go, `:2380` means every interface. */
export function parseListenAddress(text: string): Endpoint {
  if (/^\d+$/.test(text)) throw new Error(`Write 127.0.0.1:${text} for this machine alone, or :${text} for all.`);
  if (itemsOf(text).length > 1) throw new Error('Give one address, such as 127.0.0.1:2379, or :2379 for all.');
  return parsePeerAddress(text.replace(/^(https?:\/\/)?\*?(?=:\d+\/?$)/i, (_all, scheme = '') => `${scheme}0.0.0.0`));
}

export function parseName(text: string): string {
  if (!isName(text)) throw new Error(`${JSON.stringify(text)} is not a name. ${NAME_RULE}`);
  return text;
}

/** From `a=host:port, b=host:port`. */
export function parsePeers(text: string): Map<string, string> {
  const peers = new PeerList();
  for (const item of itemsOf(text.replace(/\s*=\s*/g, '='))) {
    const [name = '', given, ...rest] = item.split('=');
    if (given === undefined || rest.length > 0) throw new Error(`Write ${JSON.stringify(item)} as name=host:port.`);
    const endpoint = parsePeerAddress(given);
    const address = formatAddress(endpoint);
    if (peers.has(name)) throw new Error(`The name ${name} is given twice.`);
    if ([...peers.values()].includes(address)) throw new Error(`The address ${address} is given twice.`);
    peers.set(parseName(name), address);
    peers.schemes.add(endpoint.scheme);
  }
  if (peers.size === 0 || peers.size > MAX_PEERS) throw new Error(`It must list 1 to ${MAX_PEERS} processes.`);
  return peers;
}

/** Certificates alone turn TLS on, so a scheme that says otherwise would be ignored. */
export function refuseWrongSchemes(command: Command): void {
  const { tlsCert, peerTlsCert } = command.opts();
  for (const option of command.options) {
    const value: PeerList | Partial<Endpoint> | undefined = command.getOptionValue(option.attributeName());
    const schemes = value instanceof PeerList ? value.schemes : new Set([value?.scheme]);
    const refuse = (scheme: Endpoint['scheme'], because: string): void => {
      if (schemes.has(scheme)) throw new CommandError(`${option.long} says ${scheme}://, but ${because}`, EXIT.usage);
    };
    const [flag, cert] = option.long === '--listen' ? ['--tls-cert', tlsCert] : ['--peer-tls-cert', peerTlsCert];
    if (option.long === '--metrics-listen') refuse('https', 'metrics are served without TLS');
    else if (cert === undefined) refuse('https', `TLS is off without ${flag}`);
    else refuse('http', `${flag} turns TLS on`);
  }
}
