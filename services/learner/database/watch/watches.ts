import { Allowance } from '../../../../lib/runtime/allowance.js';
import type { View } from '../view.js';
import { WatchHub } from './hub.js';
import type { Outlet } from './outbox.js';
import { type Watching, WatchStream } from './watch-stream.js';

const MAX_UNSENT_BYTES = 64 * 1024 * 1024;

/** All watches on the keys of one learner. */
export class Watches {
  private readonly shared: Watching;
  private ticking = false;

  constructor(private readonly view: View) {
    this.shared = {
      view,
      hub: new WatchHub(view),
      streams: new Set(),
      watchers: new Allowance(view.settings.maxWatchers),
      bytes: new Allowance(MAX_UNSENT_BYTES),
    };
  }

  get size(): number {
    return this.shared.hub.size;
  }

  /** The units of work that all watches have taken. */
  get spent(): number {
    return this.shared.hub.pace.spent;
  }

  /** What this connection's watches count against the limit. */
  heldBy(connection: string): number {
    return this.shared.watchers.heldBy(connection);
  }

  /** Close the stream when its client is gone. */
  open(outlet: Outlet): WatchStream {
    const stream = new WatchStream(this.shared, outlet);
    if (!this.ticking) this.notifyQuietLater();
    return stream;
  }

  private notifyQuietLater(): void {
    const { view, shared } = this;
    this.ticking = shared.streams.size > 0;
    if (!this.ticking) return;
    view.host.after(view.settings.watchProgressInterval, () => {
      if (!view.restoring) for (const stream of shared.streams) stream.notifyQuiet();
      this.notifyQuietLater();
    });
  }
}
