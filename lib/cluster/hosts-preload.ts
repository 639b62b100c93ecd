// Loaded with `node --import` into the services of a cluster whose processes can move. It stands in for a cluster's
// DNS: a name listed in the file at LOCAL_CLUSTER_HOSTS resolves to the address that the file gives at that moment.
import dns from 'node:dns';
import { readFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

function redirected<Lookup extends object>(lookup: Lookup, hostsFile: string): Lookup {
  return new Proxy(lookup, {
    apply(original, self, [name, ...rest]: [string, ...unknown[]]) {
      const hosts = new Map<string, string>(JSON.parse(readFileSync(hostsFile, 'utf8')));
      return Reflect.apply(original as () => unknown, self, [hosts.get(name) ?? name, ...rest]);
    },
  });
}

const hostsFile = process.env.LOCAL_CLUSTER_HOSTS;
if (hostsFile !== undefined) {
  dns.lookup = redirected(dns.lookup, hostsFile);
  dns.promises.lookup = redirected(dns.promises.lookup, hostsFile);
  syncBuiltinESMExports();
}
