import { type Client as Channel, connectivityState } from '@grpc/grpc-js';

const EVERY_MS = 300;
const MOST = 4;

/**
 * More connections to an endpoint whose first one hangs. A Kubernetes Service or a load balancer goes on sending a share
 * of new connections to a machine that has died, and the next one will probably get through.
 */
export class Scouts {
  private readonly channels = new Set<Channel>();
  private readonly timer = setInterval(() => this.send(), EVERY_MS).unref();

  constructor(
    private readonly first: Channel,
    /** Gives nothing if there is no address to try. */
    private readonly open: () => Channel | undefined,
    /** Takes over a channel that has connected before the first. */
    private readonly onFound: (channel: Channel) => void,
  ) {}

  stop(): void {
    clearInterval(this.timer);
    for (const channel of this.channels) channel.close();
    this.channels.clear();
  }

  private get isNeeded(): boolean {
    return this.first.getChannel().getConnectivityState(false) === connectivityState.CONNECTING;
  }

  private send(): void {
    if (!this.isNeeded) this.stop();
    else if (this.channels.size < MOST) this.watch(this.open());
  }

  private watch(channel: Channel | undefined): void {
    if (channel === undefined) return;
    this.channels.add(channel);
    channel.waitForReady(Number.POSITIVE_INFINITY, (error) => {
      if (error !== undefined || !this.isNeeded || !this.channels.delete(channel)) return;
      this.stop();
      this.onFound(channel);
    });
  }
}
