import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type Database from 'better-sqlite3';
import { BALLOT_ZERO } from '../../lib/paxos/ballot.js';
import { acceptorStateCodec, type Codec, registerCodec, voteCodec } from '../../lib/peer/codec.js';
import type { AcceptorState, Register } from '../../lib/peer/messages.js';
import { type DatabaseFormat, openDatabase } from '../../lib/runtime/database.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { type AcceptorDisk, ROW_OVERHEAD_BYTES, type StoredVote } from './core/disk.js';

/** Each body is a message of proto/synod/peer/v1/paxos.proto. A checksum is its CRC-32, started from the epoch for a vote. */
const FORMAT: DatabaseFormat = {
  kind: 'acceptor',
  applicationId: 0x53594e41,
  version: 1,
  pageSizeBytes: 8192,
  create(db) {
    db.exec(`
      CREATE TABLE state (id INTEGER PRIMARY KEY CHECK (id = 1), checksum INTEGER NOT NULL, body BLOB NOT NULL);
      CREATE TABLE votes (slot INTEGER PRIMARY KEY, epoch INTEGER NOT NULL, checksum INTEGER NOT NULL, body BLOB NOT NULL);
      CREATE TABLE registers (name BLOB PRIMARY KEY, checksum INTEGER NOT NULL, body BLOB NOT NULL) WITHOUT ROWID;`);
  },
};

interface Row {
  checksum: number;
  body: Buffer;
}
type VoteRow = Row & { slot: number; epoch: number };
type RegisterRow = Row & { name: Buffer };

const WEIGHT = `length(body) + ${ROW_OVERHEAD_BYTES}`;

function prepare(db: Database.Database) {
  return {
    begin: db.prepare('BEGIN IMMEDIATE'),
    commit: db.prepare('COMMIT'),
    state: db.prepare<[], Row>('SELECT checksum, body FROM state'),
    putState: db.prepare('REPLACE INTO state VALUES (1, ?, ?)'),
    vote: db.prepare<[number], VoteRow>('SELECT * FROM votes WHERE slot = ?'),
    votesFrom: db.prepare<[number], VoteRow>('SELECT * FROM votes WHERE slot >= ? ORDER BY slot'),
    voteWeights: db.prepare<[], [number, number]>(`SELECT slot, ${WEIGHT} FROM votes ORDER BY slot`).raw(),
    voteBytes: db
      .prepare<[number, number], number>(`SELECT total(${WEIGHT}) FROM votes WHERE slot BETWEEN ? AND ?`)
      .pluck(),
    highest: db.prepare<[], number | null>('SELECT max(slot) FROM votes').pluck(),
    addVote: db.prepare('INSERT OR IGNORE INTO votes VALUES (?, ?, ?, ?)'),
    dropVotes: db.prepare('DELETE FROM votes WHERE slot BETWEEN ? AND ?'),
    register: db.prepare<[Buffer], RegisterRow>('SELECT * FROM registers WHERE name = ?'),
    registersAfter: db.prepare<[Buffer], RegisterRow>('SELECT * FROM registers WHERE name > ? ORDER BY name'),
    registerWeight: db.prepare<[Buffer], number>(`SELECT ${WEIGHT} FROM registers WHERE name = ?`).pluck(),
    registerBytes: db.prepare<[], number>(`SELECT total(${WEIGHT}) FROM registers`).pluck(),
    putRegister: db.prepare('REPLACE INTO registers VALUES (?, ?, ?)'),
    dropRegisters: db.prepare('DELETE FROM registers'),
  };
}

/** An acceptor's promises and votes in SQLite. The writes between two syncs are one transaction. */
export class AcceptorStore implements AcceptorDisk {
  voteBytes = 0;
  registerBytes = 0;
  private readonly path: string;
  private readonly db: Database.Database;
  private readonly sql: ReturnType<typeof prepare>;
  private dirty = false;

  constructor(
    folder: string,
    name: string,
    private readonly onSync: (seconds: number) => void,
  ) {
    this.path = join(folder, 'acceptor.db');
    this.db = openDatabase(this.path, FORMAT);
    try {
      this.db.pragma('cache_size = -4096');
      this.db.pragma('journal_size_limit = 33554432');
      this.sql = prepare(this.db);
      this.verify();
      this.claim(name);
    } catch (error) {
      this.db.close();
      throw error;
    }
  }

  state(): AcceptorState {
    const row = this.sql.state.get();
    if (!row) throw this.damage('the promise is missing');
    return this.decode(acceptorStateCodec, row, 0, 'the promise');
  }

  putState(state: AcceptorState): void {
    const body = acceptorStateCodec.encode(state);
    this.write(this.sql.putState, crc32(body), body);
  }

  vote(slot: number): StoredVote | undefined {
    const row = this.sql.vote.get(slot);
    return row && this.decodeVote(row);
  }

  *votesFrom(slot: number): Iterable<StoredVote> {
    for (const row of this.sql.votesFrom.iterate(slot)) yield this.decodeVote(row);
  }

  putVote({ epoch, vote }: StoredVote): void {
    const body = voteCodec.encode(vote);
    const add = (): number => this.write(this.sql.addVote, vote.slot, epoch, crc32(body, epoch), body);
    if (add() === 0) {
      this.dropVotes(vote.slot, vote.slot);
      add();
    }
    this.voteBytes += body.length + ROW_OVERHEAD_BYTES;
  }

  dropVotes(from: number, through: number): void {
    this.voteBytes -= this.sql.voteBytes.get(from, through) ?? 0;
    this.write(this.sql.dropVotes, from, through);
  }

  slotAfterBytes(bytes: number): number {
    let [last, sum] = [0, 0];
    for (const [slot, weight] of this.sql.voteWeights.iterate()) {
      last = slot;
      sum += weight;
      if (sum >= bytes) break;
    }
    return last;
  }

  highestVotedSlot(): number {
    return this.sql.highest.get() ?? 0;
  }

  register(name: string): Register | undefined {
    const row = this.sql.register.get(Buffer.from(name));
    return row && this.decodeRegister(row);
  }

  *registersAfter(name: string): Iterable<Register> {
    for (const row of this.sql.registersAfter.iterate(Buffer.from(name))) yield this.decodeRegister(row);
  }

  putRegister(register: Register): void {
    const [name, body] = [Buffer.from(register.name), registerCodec.encode(register)];
    this.registerBytes += body.length + ROW_OVERHEAD_BYTES - (this.sql.registerWeight.get(name) ?? 0);
    this.write(this.sql.putRegister, name, crc32(body), body);
  }

  dropRegisters(): void {
    this.registerBytes = 0;
    this.write(this.sql.dropRegisters);
  }

  sync(): void {
    if (!this.dirty) return;
    const startedAtMs = performance.now();
    this.write(this.sql.commit);
    this.dirty = false;
    this.onSync((performance.now() - startedAtMs) / 1000);
  }

  /** Drops whatever was not synced. */
  close(): void {
    this.db.close();
  }

  /** Returns the number of rows changed. */
  private write(statement: Database.Statement, ...values: unknown[]): number {
    try {
      if (!this.dirty) this.sql.begin.run();
      this.dirty = true;
      return statement.run(...values).changes;
    } catch (error) {
      throw new Error(
        `cannot write ${this.path}: ${messageOf(error)}. The acceptor stops; start it again once its disk is sound and has room`,
      );
    }
  }

  /** Reads everything once, so that damage keeps the acceptor from voting at all. */
  private verify(): void {
    try {
      const verdict = this.db.pragma('quick_check(1)', { simple: true });
      if (verdict !== 'ok') throw this.damage(String(verdict));
      for (const _ of this.votesFrom(0));
      for (const _ of this.registersAfter(''));
    } catch (error) {
      throw error instanceof Error && 'code' in error ? this.damage(error.message) : error;
    }
    this.voteBytes = this.sql.voteBytes.get(0, Number.MAX_SAFE_INTEGER) ?? 0;
    this.registerBytes = this.sql.registerBytes.get() ?? 0;
  }

  private claim(name: string): void {
    if (!this.sql.state.get() && this.voteBytes + this.registerBytes === 0) {
      const diskId = randomBytes(8).toString('hex');
      this.putState({ name, diskId, promised: BALLOT_ZERO, settled: 0, trimmed: 0, registersSealed: false });
      this.sync();
    }
    const owner = this.state().name;
    if (owner !== name)
      throw new Error(`${this.path} belongs to the acceptor ${owner}, not ${name}: correct --name or --data`);
  }

  private decodeVote(row: VoteRow): StoredVote {
    const what = `the vote in slot ${row.slot}`;
    const vote = this.decode(voteCodec, row, row.epoch, what);
    if (vote.slot !== row.slot || !vote.value) throw this.damage(`${what} is out of place`);
    return { epoch: row.epoch, vote: { ...vote, value: vote.value } };
  }

  private decodeRegister(row: RegisterRow): Register {
    const register = this.decode(registerCodec, row, 0, 'a register');
    if (!row.name.equals(Buffer.from(register.name))) throw this.damage('a register is out of place');
    return register;
  }

  private decode<T>(codec: Codec<T>, { body, checksum }: Row, seed: number, what: string): T {
    if (!Buffer.isBuffer(body) || crc32(body, seed >>> 0) !== checksum) throw this.damage(`${what} fails its checksum`);
    return codec.decode(body);
  }

  /** An acceptor that has lost one vote cannot say that it cast none, so the whole disk counts as lost. */
  private damage(what: string): Error {
    return new Error(
      `${this.path} is damaged: ${what}. Empty the data folder and start the acceptor again; the cluster admits it as a new one`,
    );
  }
}
