import { crc32 } from 'node:zlib';
import type { Disk } from './disk.js';
import { Page, PageCache } from './page-cache.js';
import { hasStrays, type PageSpan, readPage, sweepStrays, writePage } from './page-rows.js';

/** With its row's other columns, it just fits in one of SQLite's pages. */
const PAGE_BYTES = 16_300;
/** A record is its size (u32), `order` (u32), `until` (f64), the CRC-32 of its bytes (u32), and then its bytes. */
const HEADER_BYTES = 20;
/** Cleaning starts when the pages hold this many times what is in use: as a rule, and while the disk is full. */
const MAX_WASTE_FACTOR = { usual: 1.5, cramped: 1.01 };
/** Once so much is unsaved, full pages are written ahead of their checkpoint, so that it stays short. */
const AHEAD_BYTES = 2 * 1024 * 1024;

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

/**
 * A circular log of records, one SQLite row for each page. New records go at the end. Cleaning always takes the oldest
 * page, and copies what is still in use to the end; so a record never outlasts one that was written after it.
 * A checkpoint names its span of rows, so rows beyond that can be written early, and rows before it deleted late.
 */
export class Pages<Owner extends Placed> {
  /** Their ids are consecutive. */
  private readonly pages: Page[] = [];
  private readonly cache: PageCache;
  private readonly unsaved = new Set<Page>();
  private open: Page | undefined;
  private firstId: number;
  private totalBytes = 0;
  /** The page in which the write in progress began. It stays in memory, in case the write is taken back. */
  private firstStagedId = Number.POSITIVE_INFINITY;
  private readonly aheadBytes: number;
  /** Endless while the file may hold the rows of other contents. */
  private writeAheadAtBytes = Number.POSITIVE_INFINITY;
  /** By cleaning, since the last checkpoint. */
  copiedBytes = 0;
  /** The file holds rows outside the stored span. */
  hasStrays = false;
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
    this.aheadBytes = Math.min(AHEAD_BYTES, cacheBytes);
  }

  /** Reads every stored record, and yields each page's size. `adopt` gives its owner, or nothing if it is of no more use. */
  *load(
    adopt: (data: Buffer, start: number, end: number, order: number, until: number) => Owner | undefined,
  ): Generator<number, void, void> {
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
      yield data.length;
    }
    this.saved(this.stored);
  }

  /** Like `add`, and until `commit` it can be taken back. */
  stage(owner: Owner, order: number, bytes: Buffer, checksum: number): void {
    this.add(owner, order, bytes, checksum);
    this.firstStagedId = Math.min(this.firstStagedId, owner.page);
  }

  /** Undoes the last `stage`. */
  takeBack(owner: Owner): void {
    const page = this.pageOf(owner);
    const bytes = HEADER_BYTES + owner.size;
    this.release(owner);
    page.owners.pop();
    page.length -= bytes;
    this.totalBytes -= bytes;
    if (this.unsaved.has(page)) this.unsavedBytes -= bytes;
    if (page.length > 0) return;
    this.pages.pop();
    this.unsaved.delete(page);
    this.cache.evict(page);
    this.open = undefined;
  }

  commit(): void {
    this.firstStagedId = Number.POSITIVE_INFINITY;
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

  /** A view that stays valid: a page's bytes are never overwritten, once they are committed. */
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

  /** Whether the next checkpoint lets go of stored pages. */
  get freesRows(): boolean {
    return this.hasStrays || this.firstId > this.stored.first;
  }

  needsCleaning(isCramped: boolean): boolean {
    const oldest = this.pages[0];
    if (oldest === undefined || oldest === this.open) return false;
    const factor = isCramped ? MAX_WASTE_FACTOR.cramped : MAX_WASTE_FACTOR.usual;
    return oldest.usedBytes === 0 || this.totalBytes > this.usedBytes * factor + 8 * PAGE_BYTES;
  }

  /** On a full disk, `roomBytes` is how much it may copy until a checkpoint has succeeded. */
  clean(budgetBytes: number, roomBytes?: number): void {
    for (let left = budgetBytes; left > 0 && this.needsCleaning(roomBytes !== undefined); ) {
      const page = this.pages[0] as Page;
      if (page.usedBytes > 0 && roomBytes !== undefined && this.copiedBytes + page.usedBytes > roomBytes) return;
      this.copiedBytes += page.usedBytes;
      // Dropping a page that holds nothing of use costs less than copying one.
      left -= page.usedBytes + Math.min(page.length, PAGE_BYTES) / 4;
      if (page.usedBytes > 0) this.moveRecords(page, page.data ?? readPage(this.disk, page.id));
      this.pages.shift();
      this.firstId++;
      this.markSaved(page);
      this.cache.evict(page);
      this.totalBytes -= page.length;
    }
  }

  /** Takes out of the unsaved pages the records of no use, except those for which `mustStay` holds. */
  squeeze(budgetBytes: number, mustStay: (record: Buffer) => boolean): void {
    let left = budgetBytes;
    for (const page of this.unsaved) {
      if (page.usedBytes + page.keptBytes === page.length) continue;
      const data = page.data as Buffer;
      const owners = page.owners.filter((id) => id !== 0).map(this.ownerOf);
      const kept: Buffer[] = [];
      let length = 0;
      for (let at = 0, next = 0; at < page.length; ) {
        const record = data.subarray(at, at + HEADER_BYTES + data.readUInt32LE(at));
        const owner = owners[next]?.offset === at + HEADER_BYTES ? owners[next++] : undefined;
        at += record.length;
        if (owner === undefined && !mustStay(record.subarray(HEADER_BYTES))) continue;
        owner?.place(page.id, length + HEADER_BYTES, owner.size);
        kept.push(record);
        length += record.length;
      }
      left -= Math.min(page.length, PAGE_BYTES);
      this.totalBytes -= page.length - length;
      this.unsavedBytes = Math.max(0, this.unsavedBytes - (page.length - length));
      Object.assign(page, { data: Buffer.concat(kept), length, keptBytes: length - page.usedBytes });
      if (left <= 0) return;
    }
  }

  /**
   * Writes what changed, inside `Disk.commit`, after deleting as much and `sweepBytes` more of what is not needed.
   * Call `saved` with the result once that has succeeded.
   */
  save(sweepBytes: number): PageSpan {
    const span = { first: this.firstId, next: this.firstId + this.pages.length };
    if (this.freesRows) sweepStrays(this.disk, span, this.unsavedBytes + sweepBytes);
    for (const page of this.unsaved) writePage(this.disk, page);
    return span;
  }

  saved(span: PageSpan): void {
    this.stored = span;
    for (const page of this.unsaved) if (page !== this.open) this.cache.add(page);
    this.unsaved.clear();
    this.unsavedBytes = this.copiedBytes = 0;
    this.writeAheadAtBytes = this.aheadBytes;
    this.hasStrays = hasStrays(this.disk, span);
  }

  /** A restart does not look at these rows, until a checkpoint has taken them into its span. */
  private writeAhead(): void {
    const { disk, stored } = this;
    const pages: Page[] = [];
    let bytes = 0;
    for (const page of this.unsaved) {
      if (bytes >= 2 * AHEAD_BYTES) break;
      if (page.id < stored.next || page.id === this.firstStagedId) continue;
      pages.push(page);
      bytes += page.length;
    }
    const write = (): void => {
      if (this.hasStrays) sweepStrays(disk, { first: stored.first, next: Number.MAX_SAFE_INTEGER }, bytes);
      for (const page of pages) writePage(disk, page);
    };
    const done = pages.length > 0 && disk.commit(write, bytes);
    for (const page of done ? pages : []) {
      this.markSaved(page);
      // A write of this size would only push everything else out of the cache.
      if (page.id > this.firstStagedId) page.data = undefined;
      else this.cache.add(page);
    }
    this.writeAheadAtBytes = (done && bytes >= AHEAD_BYTES ? 0 : this.unsavedBytes) + this.aheadBytes;
  }

  private markSaved(page: Page): void {
    if (this.unsaved.delete(page)) this.unsavedBytes = Math.max(0, this.unsavedBytes - page.length);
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
      if (this.unsavedBytes >= this.writeAheadAtBytes) this.writeAhead();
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
