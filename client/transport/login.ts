import { type Client as Channel, InterceptingCall, type Interceptor, status } from '@grpc/grpc-js';
import type { AuthenticateRequest } from '../../generated/public/etcdserverpb/AuthenticateRequest.js';
import type { AuthenticateResponse__Output } from '../../generated/public/etcdserverpb/AuthenticateResponse.js';
import { ETCD_ERRORS } from '../../lib/public/errors.js';
import { MAX_TIMEOUT_MS } from '../../lib/public/limits.js';
import { publicMethod } from '../../lib/public/protos.js';
import { SynodError } from '../errors.js';
import type { ClientOptions } from '../options.js';
import { type Failure, SILENCE, wantsToken } from './status.js';
import { pause } from './waiting.js';

const METHOD = publicMethod<AuthenticateRequest, AuthenticateResponse__Output>('etcdserverpb.Auth/Authenticate');
/**
 * Sent while authentication is off. Once it is on this is refused as invalid, which leads to a login. A call with no
 * token at all would be judged by the client's certificate instead.
 */
const NO_TOKEN = 'none';
const NO_ANSWER: Failure = { code: status.DEADLINE_EXCEEDED, details: SILENCE };

/** What a login needs of a link. */
interface Way {
  channel: Channel;
  onRetired: Set<() => void>;
}

/** A user's password, and the token that it last bought. A token is good at every learner. */
export class Login {
  /** How many tokens it has had. */
  tokens = 0;
  // Private at run time too, so that logging a client prints neither.
  readonly #request: AuthenticateRequest;
  #token: string | undefined;
  /** However many calls wait, a link carries one login. */
  private readonly running = new Map<Way, Promise<Failure | undefined>>();

  private constructor(name: string, password: string) {
    this.#request = { name, password };
  }

  static of({ user, password }: ClientOptions): Login | undefined {
    if (user === undefined && password === undefined) return undefined;
    if (typeof user === 'string' && user !== '' && typeof password === 'string') return new Login(user, password);
    throw new SynodError('invalid', 'a user and a password must be given together, as strings');
  }

  get isDue(): boolean {
    return this.#token === undefined;
  }

  forget(): void {
    this.#token = undefined;
  }

  /** Gives every call of a channel the token, and forgets one that a call was refused for. */
  readonly interceptor: Interceptor = (options, nextCall) =>
    new InterceptingCall(nextCall(options), {
      start: (metadata, _listener, next) => {
        const token = this.#token;
        if (token) metadata.set('token', token);
        next(metadata, {
          onReceiveStatus: (ending, pass) => {
            if (wantsToken(ending.details) && token === this.#token) this.forget();
            pass(ending);
          },
        });
      },
    });

  /** Gets a token, or says why not. */
  async run(way: Way, timeoutMs: number, signals: readonly (AbortSignal | undefined)[]): Promise<Failure | undefined> {
    const login = this.running.get(way) ?? this.authenticate(way);
    this.running.set(way, login);
    const over = new AbortController();
    const late = pause(timeoutMs, over.signal, ...signals).then(() => NO_ANSWER);
    return Promise.race([login, late]).finally(() => over.abort());
  }

  private authenticate(way: Way): Promise<Failure | undefined> {
    const { path, requestSerialize, responseDeserialize } = METHOD;
    const options = { deadline: Date.now() + MAX_TIMEOUT_MS };
    return new Promise((resolve) => {
      const cancel = (): void => call.cancel();
      const onReply = (error: Failure | null, response?: AuthenticateResponse__Output): void => {
        this.running.delete(way);
        way.onRetired.delete(cancel);
        const failure = error?.details === ETCD_ERRORS.authNotEnabled[1] ? null : error;
        if (failure === null) {
          this.#token = response?.token ?? NO_TOKEN;
          this.tokens++;
        }
        resolve(failure ?? undefined);
      };
      const { channel } = way;
      const call = channel.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        this.#request,
        options,
        onReply,
      );
      way.onRetired.add(cancel);
    });
  }
}
