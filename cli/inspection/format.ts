import type { Origin, Shown } from '../../client/inspection.js';
import { tableCell } from '../encoding.js';
import { printJson } from '../output.js';

const MAX_CELL_LENGTH = 80;

/** A client's text in a table. `--json` has all of it. */
export function cell(text: Shown): string {
  const whole = [...tableCell(text)];
  if (whole.length === 0) return '-';
  return whole.length > MAX_CELL_LENGTH ? `${whole.slice(0, MAX_CELL_LENGTH).join('')}...` : whole.join('');
}

export function describeOrigin({ user, address }: Origin): string {
  return user === '' ? address : `${tableCell(user)}@${address}`;
}

/** As in the other commands, a field that is not UTF-8 gets a name that ends in Base64. In a list it is `{base64}`. */
export function printListing(listing: object): void {
  printJson(withBase64(listing));
}

function withBase64(value: unknown): unknown {
  if (Buffer.isBuffer(value)) return { base64: value.toString('base64') };
  if (Array.isArray(value)) return value.map(withBase64);
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, field]) =>
      Buffer.isBuffer(field) ? [`${name}Base64`, field.toString('base64')] : [name, withBase64(field)],
    ),
  );
}
