// The two ways in which a dialler's frames reach a peer.
import { EventEmitter } from 'node:events';
import { type ChannelCredentials, type ChannelOptions, Client, type ServiceError } from '@grpc/grpc-js';
import { linkMethod } from '../../peer/frames.js';
import { trackSockets } from '../grpc-hooks.js';
import { FLOW_WINDOW_BYTES } from '../grpc-server.js';
import type { HostName } from './host-name.js';
import { type FrameSink, MAX_FRAME_BYTES } from './link.js';

const PEER_CHANNEL_OPTIONS: ChannelOptions = {
  'grpc.max_receive_message_length': MAX_FRAME_BYTES,
  'grpc-node.flow_control_window': FLOW_WINDOW_BYTES,
  'grpc.use_local_subchannel_pool': 1,
  'grpc.enable_channelz': 0,
  'grpc.enable_retries': 0,
  'grpc.enable_http_proxy': 0,
};

/** The answering end of a stream, as grpc-js gives it. Emitting `error` on it ends the stream. */
export type Call = EventEmitter & FrameSink & { cancelled: boolean };

/** The dialling end. */
export interface Wire extends FrameSink {
  hangUp(wasAnswered: boolean): void;
}

/** Neither is called before the wire has been returned. */
export interface WireEvents {
  onFrame(frame: Buffer): void;
  onEnd(cause: string): void;
}

export function overGrpc(host: HostName, credentials: ChannelCredentials, { onFrame, onEnd }: WireEvents): Wire {
  const sockets = trackSockets(credentials);
  const [target, endpoints] = host.target();
  const client = new Client(target, sockets.credentials, { ...PEER_CHANNEL_OPTIONS, ...endpoints });
  const call = client.makeBidiStreamRequest(
    linkMethod.path,
    linkMethod.requestSerialize,
    linkMethod.responseDeserialize,
  );
  call.on('data', onFrame);
  call.on('error', ({ details }: ServiceError) =>
    onEnd(details.replace(/^No connection established. Last error: |\.? Resolution note:.*$/g, '')),
  );
  call.on('end', () => onEnd('it closed the stream'));
  return {
    write: (frame, onSent) => call.write(frame, onSent),
    hangUp(wasAnswered) {
      call.cancel();
      client.close();
      if (!wasAnswered) sockets.destroy();
    },
  };
}

/** To another service of the same process. Nothing is delivered within the sender's own turn. */
export function inMemory(accept: (call: Call) => void, { onFrame, onEnd }: WireEvents): Wire {
  const sinkTo =
    (deliver: (frame: Buffer) => void): FrameSink['write'] =>
    (frame, onSent) =>
      process.nextTick(() => {
        onSent();
        deliver(frame);
      });
  const call: Call = Object.assign(new EventEmitter(), { cancelled: false, write: sinkTo(onFrame) });
  call.on('error', ({ message }: Error) => process.nextTick(onEnd, message));
  accept(call);
  return {
    write: sinkTo((frame) => call.emit('data', frame)),
    hangUp() {
      call.cancelled = true;
      process.nextTick(() => call.emit('cancelled'));
    },
  };
}
