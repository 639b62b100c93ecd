import { crc32 } from 'node:zlib';
import { type CheckedRow, checksumOf, type Disk } from './disk.js';
import { Page, PageCache } from './page-cache.js';

/** With its row's other columns, it just fits in one of SQLite's pages. */
const PAGE_BYTES = 16_300;
/** A record is its size (u32), `order` (u32), `until` (f64), the CRC-32 of its bytes (u32), and then its bytes. */
const HEADER_BYTES = 20;
/** Cleaning starts when the pages hold this many times what is in use. */
const MAX_WASTE_FACTOR = 1.5;

/** What the pages know of a record's owner. They tell it its place again when they move it. */
export interface Placed {
  /** Above 0. */
  readonly id: number;
  readonly page: number;
  readonly offset: number;
  readonly size: number;
  /** Written with the record each time it is stored or moved. */
  readonly until: number;
  place(page: number, offset: number, size: number): void;
}

/** The ids of the stored pages: from `first`, and below `next`. */
export interface PageSpan {
  first: number;
  next: number;
}

/**
 * A circular log of records, one SQLite row for each page. New records go at the end. Cleaning always takes the oldest
 * page, and copies what is still in use to the end; so a record never outlasts one that was written after it.
 */
export class Pages<Owner extends Placed> {
  /** Their ids are consecutive. */
  private readonly pages: Page[] = [];
  private readonly cache: PageCache;
  private readonly unsaved = new Set<Page>();
  private open: Page | undefined;
  private firstId: number;
  private totalBytes = 0;
  usedBytes = 0;
  unsavedBytes = 0;

  constructor(
    private readonly disk: Disk,
    cacheBytes: number,
    private stored: PageSpan,
    private readonly ownerOf: (id: number) => Owner,
  ) {
    this.cache = new PageCache(cacheBytes);
    this.firstId = stored.first;
  }

  /** Reads every stored record. `adopt` gives its owner, or undefined if it is of no more use. */
  load(adopt: (data: Buffer, start: number, end: number, order: number, until: number) => Owner | undefined): void {
    for (let id = this.stored.first; id < this.stored.next; id++) {
      const page = new Page(id, undefined);
      this.pages.push(page);
      const data = this.dataOf(page);
      while (page.length < data.length) {
        const at = page.length;
        const size = data.readUInt32LE(at);
        const start = at + HEADER_BYTES;
        const owner = adopt(data, start, start + size, data.readUInt32LE(at + 4), data.readDoubleLE(at + 8));
        if (owner !== undefined) this.place(owner, page, size);
        else this.extend(page, size);
      }
    }
  }

  add(owner: Owner, order: number, bytes: Buffer, checksum = crc32(bytes)): void {
    const page = this.pageWithRoom(HEADER_BYTES + bytes.length);
    const data = page.data as Buffer;
    data.writeUInt32LE(bytes.length, page.length);
    data.writeUInt32LE(order, page.length + 4);
    data.writeDoubleLE(owner.until, page.length + 8);
    data.writeUInt32LE(checksum, page.length + 16);
    data.set(bytes, page.length + HEADER_BYTES);
    this.place(owner, page, bytes.length);
    this.unsavedBytes += HEADER_BYTES + bytes.length;
  }

  /** A view that stays valid: a page's bytes are never overwritten. */
  read(owner: Owner): Buffer {
    const { offset, size } = owner;
    const page = this.pageOf(owner);
    if (page.data !== undefined || this.cache.admits(page)) return this.dataOf(page).subarray(offset, offset + size);
    // SQL counts from 1, and the four bytes in front are the checksum.
    const sql = 'SELECT substr(data, ?, ?) AS data FROM pages WHERE id = ?';
    const data = this.disk.get<{ data: unknown }>(sql, offset - 3, size + 4, page.id)?.data;
    const whole = Buffer.isBuffer(data) && data.length === size + 4;
    if (whole && data.readUInt32LE(0) === crc32(data.subarray(4))) return data.subarray(4);
    throw this.disk.damage(`a record in page ${page.id} fails its checksum`);
  }

  release(owner: Owner): void {
    const page = this.pageOf(owner);
    page.owners[page.owners.indexOf(owner.id)] = 0;
    page.usedBytes -= HEADER_BYTES + owner.size;
    this.usedBytes -= HEADER_BYTES + owner.size;
  }

  /** The owners in the order that is cheapest to read. Nothing may be cleaned meanwhile; later ones may be included. */
  *owners(): Generator<Owner> {
    for (const page of [...this.pages]) for (const id of page.owners) if (id !== 0) yield this.ownerOf(id);
  }

  get needsCleaning(): boolean {
    const oldest = this.pages[0];
    if (oldest === undefined || oldest === this.open) return false;
    return oldest.usedBytes === 0 || this.totalBytes > this.usedBytes * MAX_WASTE_FACTOR + 8 * PAGE_BYTES;
  }

  /** Without `mayCopy` it only drops pages that hold nothing of use. */
  clean(budgetBytes: number, mayCopy: boolean): void {
    for (let left = budgetBytes; left > 0 && this.needsCleaning; ) {
      const page = this.pages[0] as Page;
      if (page.usedBytes > 0 && !mayCopy) return;
      // Dropping a page that holds nothing of use costs less than copying one.
      left -= page.usedBytes + page.length / 4;
      if (page.usedBytes > 0) this.moveRecords(page, page.data ?? readPage(this.disk, page.id));
      this.pages.shift();
      this.firstId++;
      if (this.unsaved.delete(page)) this.unsavedBytes = Math.max(0, this.unsavedBytes - page.length);
      this.cache.evict(page);
      this.totalBytes -= page.length;
    }
  }

  /** Writes what changed, inside `Disk.commit`. Call `saved` with the result once that has succeeded. */
  save(): PageSpan {
    if (this.firstId > this.stored.first) this.disk.run('DELETE FROM pages WHERE id < ?', this.firstId);
    for (const page of this.unsaved) {
      const data = (page.data as Buffer).subarray(0, page.length);
      this.disk.run('REPLACE INTO pages VALUES (?, ?, ?)', page.id, checksumOf(`page ${page.id}`, data), data);
    }
    return { first: this.firstId, next: this.firstId + this.pages.length };
  }

  saved(span: PageSpan): void {
    this.stored = span;
    for (const page of this.unsaved) if (page !== this.open) this.cache.add(page);
    this.unsaved.clear();
    this.unsavedBytes = 0;
  }

  private moveRecords(page: Page, data: Buffer): void {
    for (const id of page.owners) {
      if (id === 0) continue;
      const owner = this.ownerOf(id);
      const { offset, size } = owner;
      const header = offset - HEADER_BYTES;
      this.release(owner);
      this.add(
        owner,
        data.readUInt32LE(header + 4),
        data.subarray(offset, offset + size),
        data.readUInt32LE(header + 16),
      );
    }
  }

  private pageWithRoom(bytes: number): Page {
    if (this.open === undefined || this.open.length + bytes > (this.open.data as Buffer).length) {
      if (this.open !== undefined && !this.unsaved.has(this.open)) this.cache.add(this.open);
      this.open = new Page(this.firstId + this.pages.length, Buffer.allocUnsafeSlow(Math.max(bytes, PAGE_BYTES)));
      this.pages.push(this.open);
    }
    this.unsaved.add(this.open);
    return this.open;
  }

  private place(owner: Owner, page: Page, size: number): void {
    owner.place(page.id, page.length + HEADER_BYTES, size);
    page.owners.push(owner.id);
    page.usedBytes += HEADER_BYTES + size;
    this.usedBytes += HEADER_BYTES + size;
    this.extend(page, size);
  }

  private extend(page: Page, size: number): void {
    page.length += HEADER_BYTES + size;
    this.totalBytes += HEADER_BYTES + size;
  }

  private pageOf(owner: Owner): Page {
    return this.pages[owner.page - this.firstId] as Page;
  }

  private dataOf(page: Page): Buffer {
    if (page.data !== undefined) {
      page.wanted = true;
      return page.data;
    }
    const data = readPage(this.disk, page.id);
    page.data = data;
    this.cache.add(page);
    return data;
  }
}

/** From the file, and checked. */
export function readPage(disk: Disk, id: number): Buffer {
  return disk.verified(`page ${id}`, disk.get<CheckedRow>('SELECT checksum, data FROM pages WHERE id = ?', id));
}
