import type { View } from './view.js';

/** Tells the database's listeners what has changed since it last did. */
export class Announcer {
  private revision: number;
  private resumed: number;
  private wasRestoring: boolean;

  constructor(private readonly view: View) {
    this.revision = view.contents.keys.revision;
    this.resumed = view.contents.keys.gaps.resumed;
    this.wasRestoring = view.restoring;
  }

  changes(): void {
    const { view } = this;
    const { keys, leases, logs } = view.contents;
    const changedLeases = leases.takeChanged();
    const changedLogs = logs.takeChanged();
    if (view.restoring) {
      this.wasRestoring = true;
    } else if (this.wasRestoring || keys.gaps.resumed !== this.resumed) {
      this.replacement();
    } else {
      if (changedLeases.length > 0) view.emit('leases', changedLeases);
      for (const times of leases.takeTimes()) view.emit('leaseTimes', times);
      if (changedLogs.length > 0) view.emit('logs', changedLogs);
      if (keys.revision !== this.revision) view.emit('keys');
      this.revision = keys.revision;
    }
  }

  replacement(): void {
    const { view } = this;
    const { revision, gaps } = view.contents.keys;
    this.wasRestoring = false;
    this.revision = revision;
    view.emit('rights');
    view.emit('replaced');
    if (gaps.resumed !== this.resumed) view.emit('broke');
    this.resumed = gaps.resumed;
  }
}
