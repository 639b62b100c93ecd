import type { Http2Server, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { type Server, ServerCredentials } from '@grpc/grpc-js';

// Everything that reaches into the private parts of grpc-js. package.json pins its version for their sake, and a service
// that finds one missing does not start.

function missing(hook: string): Error {
  return new Error(`this @grpc/grpc-js lacks ${hook}, which Synod needs: install the version that package.json names`);
}

/** Gives the function with which `server` answers an HTTP/2 stream, so that it can serve those of a server of ours. */
export function streamListenerOf(server: Server): (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => void {
  const internals = server as unknown as { createHttp2Server?(credentials: ServerCredentials): Http2Server };
  if (internals.createHttp2Server === undefined) throw missing('Server.createHttp2Server');
  const [serve, ...others] = internals.createHttp2Server(ServerCredentials.createInsecure()).listeners('stream');
  if (!serve || others.length > 0) throw missing("an HTTP/2 server with one listener for 'stream'");
  return (stream, headers) => serve(stream, headers);
}
