/** A page is worth keeping when it is missed again within this many misses. */
const MISS_WINDOW = 32;

export class Page {
  /** The id of each record's owner; 0 once it is released. */
  readonly owners: number[] = [];
  length = 0;
  usedBytes = 0;
  /** Of no use, and yet not to be squeezed out. */
  keptBytes = 0;
  /** Read since the cache last looked at it. */
  wanted = false;
  lastMiss = Number.NEGATIVE_INFINITY;

  constructor(
    readonly id: number,
    /** Undefined while it is only on disk. */
    public data: Buffer | undefined,
  ) {}
}

/** Decides which stored pages keep their data in memory. */
export class PageCache {
  /** In the order in which they will be considered for eviction. */
  private readonly pages = new Set<Page>();
  private bytes = 0;
  private misses = 0;

  constructor(private readonly maxBytes: number) {}

  /**
   * Notes a miss, and says whether to load the whole page. Scattered reads of a large store would only churn the
   * cache, and each page thrown out costs the garbage collector more than reading one record does.
   */
  admits(page: Page): boolean {
    const again = ++this.misses - page.lastMiss <= MISS_WINDOW;
    page.lastMiss = this.misses;
    return again;
  }

  /** Takes a page that has its data. It makes room first, giving each page that was read a second chance. */
  add(page: Page): void {
    this.bytes += (page.data as Buffer).length;
    for (const oldest of this.pages) {
      if (this.bytes <= this.maxBytes) break;
      if (oldest.wanted) {
        oldest.wanted = false;
        this.pages.delete(oldest);
        this.pages.add(oldest);
      } else {
        this.evict(oldest);
      }
    }
    this.pages.add(page);
  }

  evict(page: Page): void {
    if (this.pages.delete(page)) this.bytes -= (page.data as Buffer).length;
    page.data = undefined;
  }
}
