import type { Command, Command__Output } from '../../generated/public/synod/v1/Command.js';
import type { Result, Result__Output } from '../../generated/public/synod/v1/Result.js';
import { type Codec, publicCodec } from './protos.js';

export const commandCodec: Codec<Command, Command__Output> = publicCodec('synod.v1.Command');
export const resultCodec: Codec<Result, Result__Output> = publicCodec('synod.v1.Result');

export type CommandKind = NonNullable<Command__Output['kind']>;
