import type { View } from '../view.js';

/** Longer than the wait of a client that compacts once a day. */
const PATIENCE_MS = 25 * 3_600_000;
/** A Kubernetes API server first compacts ten minutes after it starts. It writes these keys, by default, at once. */
const KUBERNETES_KEYS = { key: '/registry/', rangeEnd: '/registry0' };
/** It writes this one after five minutes, and then before each compaction. */
const KUBERNETES_COMPACTION_KEY = 'compact_rev_key';

/** Tells whether clients look after the history themselves. */
export class CompactingClients {
  private lastSigns = '';
  private activeUntilMs = Number.NEGATIVE_INFINITY;

  constructor(private readonly view: View) {}

  /** True for a while after it first finds a new sign of them. */
  areActive(): boolean {
    const { contents, control, host } = this.view;
    const { keys } = contents;
    const holdsKubernetes = keys.index.span(KUBERNETES_KEYS) > 0;
    const signs = [control.clientCompactions, keys.get(KUBERNETES_COMPACTION_KEY)?.modRevision, holdsKubernetes];
    if (signs.some(Boolean) && signs.join() !== this.lastSigns) {
      if (host.now() >= this.activeUntilMs) host.log.info('leaves compaction to the clients, which do their own');
      this.activeUntilMs = host.now() + PATIENCE_MS;
    }
    this.lastSigns = signs.join();
    return host.now() < this.activeUntilMs;
  }
}
