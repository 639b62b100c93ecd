import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { parseAddress } from '../../lib/runtime/address.js';

const [DATA, HEADERS, RST_STREAM, SETTINGS, PING, WINDOW_UPDATE] = [0, 1, 3, 4, 6, 8];
const [END_STREAM, ACK, END_HEADERS] = [1, 1, 4];
const FRAME_HEAD_BYTES = 9;
const MAX_FRAME_BYTES = 16_384;
const FIRST_WINDOW_BYTES = 65_535;
const RECEIVE_WINDOW_BYTES = 2 ** 30;
/** :method POST and :scheme http from HPACK's static table, then the four headers that the first call added to the dynamic one. */
const LATER_HEADERS = Buffer.of(0x83, 0x86, 0xc1, 0xc0, 0xbf, 0xbe);
const LATER_HEADERS_WITH_TOKEN = Buffer.of(0x83, 0x86, 0xc2, 0xc1, 0xc0, 0xbf, 0xbe);

interface Call {
  parts: Buffer[];
  resolve(reply: Buffer): void;
  reject(error: Error): void;
}

/**
 * Unary gRPC calls of one method, written straight to a socket. A general client costs more CPU for each call than the
 * servers under test do, and on shared cores that would hide the difference between them. h2load is as cheap, but sends
 * one fixed body. Requests must be under 64 KiB.
 */
export class UnaryConnection {
  private readonly calls = new Map<number, Call>();
  private readonly waiting: { request: Uint8Array; call: Call }[] = [];
  private output: Buffer[] = [];
  private input: Buffer = Buffer.alloc(0);
  private nextStream = 1;
  private sendWindowBytes = FIRST_WINDOW_BYTES;
  private receivedBytes = 0;
  private headers: Buffer;
  private readonly laterHeaders: Buffer;

  private constructor(
    private readonly socket: Socket,
    endpoint: string,
    path: string,
    token: string,
  ) {
    const text = (value: string): Buffer => Buffer.concat([Buffer.of(value.length), Buffer.from(value)]);
    const fields = [
      Buffer.of(0x44),
      text(path),
      Buffer.of(0x41),
      text(endpoint),
      Buffer.of(0x5f),
      text('application/grpc'),
    ];
    if (token !== '') fields.push(Buffer.of(0x40), text('token'), text(token));
    this.laterHeaders = token === '' ? LATER_HEADERS : LATER_HEADERS_WITH_TOKEN;
    this.headers = Buffer.concat([Buffer.of(0x83, 0x86), ...fields, Buffer.of(0x40), text('te'), text('trailers')]);
    socket.write('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
    this.frame(SETTINGS, 0, 0, Buffer.concat([Buffer.of(0, 4), uint32(RECEIVE_WINDOW_BYTES)]));
    this.frame(WINDOW_UPDATE, 0, 0, uint32(RECEIVE_WINDOW_BYTES));
    socket.on('data', (chunk) => this.onData(chunk));
    socket.on('error', () => {});
    socket.on('close', () => {
      for (const call of [...this.calls.values(), ...this.waiting.map((each) => each.call)])
        call.reject(new Error('the connection closed'));
    });
  }

  /** `path` is such as `/etcdserverpb.KV/Put`. */
  static async open(endpoint: string, path: string, token = ''): Promise<UnaryConnection> {
    const socket = connect({ ...parseAddress(endpoint), noDelay: true });
    await once(socket, 'connect');
    return new UnaryConnection(socket, endpoint, path, token);
  }

  /** Gives the encoded reply. A call that ends without one has failed. */
  call(request: Uint8Array): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      if (this.socket.destroyed) throw new Error('the connection closed');
      this.waiting.push({ request, call: { parts: [], resolve, reject } });
      this.sendWaiting();
    });
  }

  close(): void {
    this.socket.destroy();
  }

  private sendWaiting(): void {
    for (let next = this.waiting[0]; next && next.request.length + 5 <= this.sendWindowBytes; next = this.waiting[0]) {
      this.waiting.shift();
      const stream = this.nextStream;
      this.nextStream += 2;
      this.calls.set(stream, next.call);
      this.frame(HEADERS, END_HEADERS, stream, this.headers);
      this.headers = this.laterHeaders;
      const body = Buffer.allocUnsafe(5 + next.request.length);
      body[0] = 0;
      body.writeUInt32BE(next.request.length, 1);
      body.set(next.request, 5);
      this.sendWindowBytes -= body.length;
      for (let at = 0; at < body.length; at += MAX_FRAME_BYTES) {
        this.frame(
          DATA,
          at + MAX_FRAME_BYTES >= body.length ? END_STREAM : 0,
          stream,
          body.subarray(at, at + MAX_FRAME_BYTES),
        );
      }
    }
  }

  private frame(type: number, flags: number, stream: number, payload: Buffer): void {
    const head = Buffer.allocUnsafe(FRAME_HEAD_BYTES);
    head.writeUIntBE(payload.length, 0, 3);
    head[3] = type;
    head[4] = flags;
    head.writeUInt32BE(stream, 5);
    if (this.output.push(head, payload) > 2) return;
    process.nextTick(() => {
      this.socket.write(Buffer.concat(this.output));
      this.output = [];
    });
  }

  private onData(chunk: Buffer): void {
    const input = this.input.length > 0 ? Buffer.concat([this.input, chunk]) : chunk;
    let at = 0;
    while (input.length - at >= FRAME_HEAD_BYTES) {
      const end = at + FRAME_HEAD_BYTES + input.readUIntBE(at, 3);
      if (end > input.length) break;
      this.onFrame(
        input.readUInt8(at + 3),
        input.readUInt8(at + 4),
        input.readUInt32BE(at + 5),
        input.subarray(at + FRAME_HEAD_BYTES, end),
      );
      at = end;
    }
    this.input = input.subarray(at);
  }

  private onFrame(type: number, flags: number, stream: number, payload: Buffer): void {
    if (type === DATA) {
      this.calls.get(stream)?.parts.push(payload);
      this.receivedBytes += payload.length;
      if (this.receivedBytes < RECEIVE_WINDOW_BYTES / 2) return;
      this.frame(WINDOW_UPDATE, 0, 0, uint32(this.receivedBytes));
      this.receivedBytes = 0;
    } else if (type === RST_STREAM || (type === HEADERS && flags & END_STREAM)) {
      const call = this.calls.get(stream);
      this.calls.delete(stream);
      if (type === HEADERS && call?.parts.length) call.resolve(Buffer.concat(call.parts).subarray(5));
      else call?.reject(new Error('the call ended without a reply'));
    } else if (type === WINDOW_UPDATE && stream === 0) {
      this.sendWindowBytes += payload.readUInt32BE();
      this.sendWaiting();
    } else if ((type === SETTINGS || type === PING) && !(flags & ACK)) {
      this.frame(type, ACK, 0, type === PING ? payload : Buffer.alloc(0));
    }
  }
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}
