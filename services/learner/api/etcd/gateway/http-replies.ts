import { type ServerResponse, STATUS_CODES } from 'node:http';
import { status } from '@grpc/grpc-js';

export const JSON_HEADERS = { 'content-type': 'application/json', 'x-content-type-options': 'nosniff' };

/** The others are 500. */
const HTTP_STATUS: Partial<Record<status, number>> = {
  [status.CANCELLED]: 408,
  [status.INVALID_ARGUMENT]: 400,
  [status.DEADLINE_EXCEEDED]: 504,
  [status.NOT_FOUND]: 404,
  [status.ALREADY_EXISTS]: 409,
  [status.PERMISSION_DENIED]: 403,
  [status.RESOURCE_EXHAUSTED]: 429,
  [status.FAILED_PRECONDITION]: 412,
  [status.ABORTED]: 409,
  [status.OUT_OF_RANGE]: 400,
  [status.UNIMPLEMENTED]: 501,
  [status.UNAVAILABLE]: 503,
  [status.UNAUTHENTICATED]: 401,
};

export interface Failure {
  code: status;
  details: string;
}

/** A whole reply. */
export interface Page {
  httpStatus: number;
  type: string;
  text: string;
}

export function jsonPage(httpStatus: number, body: object): Page {
  return { httpStatus, type: JSON_HEADERS['content-type'], text: JSON.stringify(body) };
}

export function sendPage(response: ServerResponse, { httpStatus, type, text }: Page): void {
  const headers = { ...JSON_HEADERS, 'content-type': type, 'content-length': Buffer.byteLength(text) };
  response.writeHead(httpStatus, headers).end(text);
}

export function sendJson(response: ServerResponse, httpStatus: number, body: object): void {
  sendPage(response, jsonPage(httpStatus, body));
}

/** As the reply's status, or as the last message of a stream that has begun. It has the fields of etcd 3.4 and of 3.7. */
export function sendFailure(
  response: ServerResponse,
  { code, details }: Failure,
  httpStatus = HTTP_STATUS[code] ?? 500,
): void {
  if (!response.headersSent) {
    sendJson(response, httpStatus, { error: details, code, message: details });
  } else if (!response.writableEnded) {
    const error = {
      code,
      grpc_code: code,
      http_code: httpStatus,
      message: details,
      http_status: STATUS_CODES[httpStatus],
    };
    response.end(`${JSON.stringify({ error })}\n`);
  }
}
