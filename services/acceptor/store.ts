import { randomBytes } from 'node:crypto';
import { existsSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { crc32 } from 'node:zlib';
import type Database from 'better-sqlite3';
import { acceptorStateCodec, type Codec, registerCodec, voteRecordCodec } from '../../lib/peer/codec.js';
import type { AcceptorState, Register } from '../../lib/peer/messages.js';
import { damageIn } from '../../lib/runtime/damage.js';
import { type DatabaseFormat, openDatabase, raiseFormat } from '../../lib/runtime/database.js';
import { syncFolder } from '../../lib/runtime/files.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { type AcceptorDisk, blankState, ROW_OVERHEAD_BYTES, type StoredVote } from './core/disk.js';
import { makeRoomToOpen, Space } from './space.js';

/** Each body is a message of proto/synod/peer/v1/paxos.proto. A checksum is its CRC-32, started from the epoch for a vote. */
const FORMAT: DatabaseFormat = {
  kind: 'acceptor',
  applicationId: 0x53594e41,
  version: 2,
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

function open(path: string): Database.Database {
  makeRoomToOpen(path);
  const db = openDatabase(path, FORMAT);
  db.pragma('cache_size = -4096');
  db.pragma('journal_size_limit = 33554432');
  return db;
}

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
  commits = 0;
  isDirty = false;
  space: Space;
  private readonly path: string;
  private db: Database.Database;
  private sql: ReturnType<typeof prepare>;
  /** Some row of the open transaction holds its number. */
  private isNumbered = false;

  constructor(
    folder: string,
    name: string,
    private readonly onSync: (seconds: number) => void,
  ) {
    this.path = join(folder, 'acceptor.db');
    try {
      this.db = open(this.path);
    } catch (error) {
      const damage = damageIn(error);
      throw damage === undefined ? error : this.damage(damage);
    }
    this.space = new Space(this.db, this.path);
    try {
      this.sql = this.reading(() => prepare(this.db));
      this.verify();
      this.claim(name);
      this.space.allowShrinking();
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
    const body = acceptorStateCodec.encode({ ...state, commit: this.commits + 1 });
    this.write(this.sql.putState, crc32(body), body);
    this.isNumbered = true;
    // The first release would neither turn old peers away nor count its commits.
    if (state.level >= 2) raiseFormat(this.db, 2);
  }

  vote(slot: number): StoredVote | undefined {
    const row = this.sql.vote.get(slot);
    return row && this.decodeVote(row);
  }

  *votesFrom(slot: number): Iterable<StoredVote> {
    for (const row of this.sql.votesFrom.iterate(slot)) yield this.decodeVote(row);
  }

  putVote({ epoch, vote }: StoredVote): void {
    const body = voteRecordCodec.encode({ ...vote, commit: this.commits + 1 });
    const add = (): number => this.write(this.sql.addVote, vote.slot, epoch, crc32(body, epoch), body);
    if (add() === 0) {
      this.dropVotes(vote.slot, vote.slot);
      add();
    }
    this.voteBytes += body.length + ROW_OVERHEAD_BYTES;
    this.space.onWritten(body.length + ROW_OVERHEAD_BYTES);
    this.isNumbered = true;
  }

  dropVotes(from: number, through: number): void {
    this.voteBytes -= this.sql.voteBytes.get(from, through) ?? 0;
    this.write(this.sql.dropVotes, from, through);
    this.isNumbered = false;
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
    this.space.onWritten(body.length + ROW_OVERHEAD_BYTES);
  }

  dropRegisters(): void {
    this.registerBytes = 0;
    this.write(this.sql.dropRegisters);
  }

  /** A crash in the middle leaves a blank disk beside the old file, which is safe. */
  setAside(state: AcceptorState): string {
    const placeOf = (number: number): string => this.path.replace(/db$/, `replaced-${number}.db`);
    let number = 1;
    while (existsSync(placeOf(number))) number++;
    this.db.pragma('wal_checkpoint(TRUNCATE)');
    this.db.close();
    renameSync(this.path, placeOf(number));
    syncFolder(dirname(this.path));
    this.db = open(this.path);
    this.space = new Space(this.db, this.path);
    this.space.allowShrinking();
    this.sql = prepare(this.db);
    this.voteBytes = this.registerBytes = 0;
    this.putState(state);
    this.sync();
    return placeOf(number);
  }

  sync(): void {
    if (!this.isDirty) return;
    const startedAtMs = performance.now();
    if (!this.isNumbered) this.putState(this.state());
    this.write(this.sql.commit);
    this.isDirty = this.isNumbered = false;
    this.commits++;
    this.onSync((performance.now() - startedAtMs) / 1000);
  }

  /** Reports SQLite's own errors as damage. */
  reading<T>(read: () => T): T {
    try {
      return read();
    } catch (error) {
      throw error instanceof Error && 'code' in error ? this.damage(error.message) : error;
    }
  }

  /** Drops whatever was not synced. */
  close(): void {
    this.db.close();
  }

  /** Returns the number of rows changed. */
  private write(statement: Database.Statement, ...values: unknown[]): number {
    try {
      if (!this.isDirty) this.sql.begin.run();
      this.isDirty = true;
      return statement.run(...values).changes;
    } catch (error) {
      throw new Error(
        `cannot write ${this.path}: ${messageOf(error)}. The acceptor stops; start it again once its disk is sound and has room`,
      );
    }
  }

  /** Reads everything once, so that damage keeps the acceptor from voting at all. */
  private verify(): void {
    this.reading(() => {
      const verdict = this.db.pragma('quick_check(1)', { simple: true });
      if (verdict !== 'ok') throw this.damage(String(verdict));
      for (const row of this.sql.votesFrom.iterate(0))
        this.commits = Math.max(this.commits, this.decodeVote(row).commit);
      for (const _ of this.registersAfter(''));
    });
    this.voteBytes = this.sql.voteBytes.get(0, Number.MAX_SAFE_INTEGER) ?? 0;
    this.registerBytes = this.sql.registerBytes.get() ?? 0;
  }

  private claim(name: string): void {
    if (!this.sql.state.get() && this.voteBytes + this.registerBytes === 0) {
      this.putState(blankState(name, randomBytes(8).toString('hex')));
      this.sync();
    }
    const { name: owner, commit } = this.state();
    this.commits = Math.max(this.commits, commit);
    if (owner !== name)
      throw new Error(`${this.path} belongs to the acceptor ${owner}, not ${name}: correct --name or --data`);
  }

  private decodeVote(row: VoteRow): StoredVote & { commit: number } {
    const what = `the vote in slot ${row.slot}`;
    const { commit, ...vote } = this.decode(voteRecordCodec, row, row.epoch, what);
    if (vote.slot !== row.slot || !vote.value) throw this.damage(`${what} is out of place`);
    return { epoch: row.epoch, vote: { ...vote, value: vote.value }, commit };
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
      `${this.path} is damaged: ${what}. Move the data folder aside and keep it. Started on an empty one, the acceptor is admitted as new, if a quorum of the others have their disks`,
    );
  }
}
