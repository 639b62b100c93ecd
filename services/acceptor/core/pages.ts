import type { MessageOf } from '../../../lib/peer/messages.js';
import { withoutValue } from './audience.js';
import { type AcceptorDisk, takePage, weightOf } from './disk.js';
import type { LogVoter } from './log-voter.js';

// Answers that only read the disk.

const MAX_FETCH_PAGES = 16;

export function fetchVotes(
  log: LogVoter,
  message: MessageOf<'fetch'>,
  epoch: number,
  pageBytes: number,
): MessageOf<'fetched'> {
  const { diskId, trimmed, settled } = log.state;
  const from = Math.max(message.from, trimmed + 1);
  const limitBytes = Math.min(message.pages || 1, MAX_FETCH_PAGES) * pageBytes;
  // A learner that needs trimmed slots has no use for later ones.
  const { page, next } = from === message.from ? log.page(from, limitBytes) : { page: [] };
  const last = from === message.from ? Math.max(log.highest, message.settled) : trimmed;
  const votes = page.filter((stored) => stored.epoch === epoch).map(({ vote }) => vote);
  return {
    kind: 'fetched',
    diskId,
    askedEpoch: epoch,
    askedSettled: message.settled,
    from,
    through: next ? next.vote.slot - 1 : last,
    votes: message.withValues ? votes : votes.map(withoutValue),
    trimmed,
    settled,
  };
}

export function registersAfter(
  disk: AcceptorDisk,
  after: string,
  pageBytes: number,
): Pick<MessageOf<'sealed'>, 'registers' | 'more'> {
  const { page, next } = takePage(disk.registersAfter(after), ({ vote }) => weightOf(vote), pageBytes);
  return { registers: page, more: next !== undefined };
}

export function salvage(
  log: LogVoter,
  disk: AcceptorDisk,
  { id, from, after }: MessageOf<'salvage'>,
  pageBytes: number,
): MessageOf<'salvaged'> {
  const { page, next } = from > 0 ? log.page(from, pageBytes) : { page: [] };
  const registers = after === undefined ? { registers: [], more: false } : registersAfter(disk, after, pageBytes);
  return { kind: 'salvaged', id, votes: page, next: next?.vote.slot ?? 0, ...registers };
}
