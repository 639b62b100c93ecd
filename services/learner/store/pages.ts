import { type CheckedRow, checksumOf, type Disk } from './disk.js';

const PAGE_BYTES = 32 * 1024;
/** A record is its size (u32), `order` (u32), `until` (f64), and then its bytes. */
const HEADER_BYTES = 16;
/** Cleaning starts when the pages hold this many times what is in use. */
const MAX_WASTE_FACTOR = 1.5;

/** What the pages know of a record's owner. They keep its place up to date when they move it. */
export interface Placed {
  page: Page<this> | undefined;
  /** Its index in `page.owners`. */
  index: number;
  offset: number;
  size: number;
  /** Written with the record each time it is stored or moved. */
  until: number;
}

export class Page<Owner> {
  /** Released records leave holes. */
  readonly owners: (Owner | undefined)[] = [];
  length = 0;
  usedBytes = 0;
  /** Read since the cache last looked. */
  wanted = false;

  constructor(
    readonly id: number,
    public data: Buffer | undefined,
  ) {}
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
  private readonly pages: Page<Owner>[] = [];
  /** Stored pages whose data is in memory, in the order in which they will be considered for eviction. */
  private readonly cached = new Set<Page<Owner>>();
  private readonly unsaved = new Set<Page<Owner>>();
  private open: Page<Owner> | undefined;
  private nextId: number;
  private cachedBytes = 0;
  private totalBytes = 0;
  usedBytes = 0;
  unsavedBytes = 0;

  constructor(
    private readonly disk: Disk,
    private readonly cacheBytes: number,
    private stored: PageSpan,
  ) {
    this.nextId = stored.next;
  }

  /** Reads every stored record. `adopt` gives its owner, or undefined if it is of no more use. */
  load(adopt: (data: Buffer, start: number, end: number, order: number, until: number) => Owner | undefined): void {
    for (let id = this.stored.first; id < this.stored.next; id++) {
      const page = new Page<Owner>(id, undefined);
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

  add(owner: Owner, order: number, bytes: Buffer): void {
    const page = this.pageWithRoom(HEADER_BYTES + bytes.length);
    const data = page.data as Buffer;
    data.writeUInt32LE(bytes.length, page.length);
    data.writeUInt32LE(order, page.length + 4);
    data.writeDoubleLE(owner.until, page.length + 8);
    data.set(bytes, page.length + HEADER_BYTES);
    this.place(owner, page, bytes.length);
    this.unsavedBytes += HEADER_BYTES + bytes.length;
  }

  /** A view that stays valid: a page's bytes are never overwritten. */
  read(owner: Owner): Buffer {
    return this.dataOf(owner.page as Page<Owner>).subarray(owner.offset, owner.offset + owner.size);
  }

  release(owner: Owner): void {
    const page = owner.page as Page<Owner>;
    page.owners[owner.index] = undefined;
    page.usedBytes -= HEADER_BYTES + owner.size;
    this.usedBytes -= HEADER_BYTES + owner.size;
    owner.page = undefined;
  }

  /** The owners page by page, which is the cheap order to read them in. */
  byPage(): (Owner | undefined)[][] {
    return this.pages.map((page) => page.owners);
  }

  get needsCleaning(): boolean {
    const oldest = this.pages[0];
    if (oldest === undefined || oldest === this.open) return false;
    return oldest.usedBytes === 0 || this.totalBytes > this.usedBytes * MAX_WASTE_FACTOR + 4 * PAGE_BYTES;
  }

  clean(budgetBytes: number): void {
    for (let left = budgetBytes; left > 0 && this.needsCleaning; ) {
      const page = this.pages[0] as Page<Owner>;
      // Dropping a page that holds nothing of use costs less than copying one.
      left -= page.usedBytes + page.length / 4;
      for (const owner of page.owners) {
        if (owner === undefined) continue;
        const order = this.dataOf(page).readUInt32LE(owner.offset - HEADER_BYTES + 4);
        const bytes = this.read(owner);
        this.release(owner);
        this.add(owner, order, bytes);
      }
      this.pages.shift();
      this.unsaved.delete(page);
      this.evict(page);
      this.totalBytes -= page.length;
    }
  }

  /** Writes what changed, inside `Disk.commit`. Call `saved` with the result once that has succeeded. */
  save(): PageSpan {
    const span = { first: this.pages[0]?.id ?? this.nextId, next: this.nextId };
    if (span.first > this.stored.first) this.disk.run('DELETE FROM pages WHERE id < ?', span.first);
    for (const page of this.unsaved) {
      const data = (page.data as Buffer).subarray(0, page.length);
      this.disk.run('REPLACE INTO pages VALUES (?, ?, ?)', page.id, checksumOf(`page ${page.id}`, data), data);
    }
    return span;
  }

  saved(span: PageSpan): void {
    this.stored = span;
    for (const page of this.unsaved) if (page !== this.open) this.cache(page);
    this.unsaved.clear();
    this.unsavedBytes = 0;
  }

  private pageWithRoom(bytes: number): Page<Owner> {
    if (this.open === undefined || this.open.length + bytes > (this.open.data as Buffer).length) {
      if (this.open !== undefined && !this.unsaved.has(this.open)) this.cache(this.open);
      this.open = new Page(this.nextId++, Buffer.allocUnsafeSlow(Math.max(bytes, PAGE_BYTES)));
      this.pages.push(this.open);
    }
    this.unsaved.add(this.open);
    return this.open;
  }

  private place(owner: Owner, page: Page<Owner>, size: number): void {
    owner.page = page;
    owner.index = page.owners.push(owner) - 1;
    owner.offset = page.length + HEADER_BYTES;
    owner.size = size;
    page.usedBytes += HEADER_BYTES + size;
    this.usedBytes += HEADER_BYTES + size;
    this.extend(page, size);
  }

  private extend(page: Page<Owner>, size: number): void {
    page.length += HEADER_BYTES + size;
    this.totalBytes += HEADER_BYTES + size;
  }

  private dataOf(page: Page<Owner>): Buffer {
    if (page.data !== undefined) {
      page.wanted = true;
      return page.data;
    }
    const row = this.disk.get<CheckedRow>('SELECT checksum, data FROM pages WHERE id = ?', page.id);
    const data = this.disk.verified(`page ${page.id}`, row);
    page.data = data;
    this.cache(page);
    return data;
  }

  /** Makes room first, and gives each page that was read a second chance. */
  private cache(page: Page<Owner>): void {
    this.cachedBytes += (page.data as Buffer).length;
    for (const oldest of this.cached) {
      if (this.cachedBytes <= this.cacheBytes) break;
      if (oldest.wanted) {
        oldest.wanted = false;
        this.cached.delete(oldest);
        this.cached.add(oldest);
      } else {
        this.evict(oldest);
      }
    }
    this.cached.add(page);
  }

  private evict(page: Page<Owner>): void {
    if (this.cached.delete(page)) this.cachedBytes -= (page.data as Buffer).length;
    page.data = undefined;
  }
}
