import type { status } from '@grpc/grpc-js';

/** A failure that a caller should see. grpc-js sends `code` and `details` as the call's status. */
export class RpcError extends Error {
  readonly details: string;

  constructor(
    readonly code: status,
    message: string,
  ) {
    super(message);
    this.details = message;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
