import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { LocalCluster, type LocalClusterOptions } from './local-cluster.js';
import { type PortBlock, reservePorts } from './ports.js';

export type TemporaryClusterOptions = Omit<LocalClusterOptions, 'data' | 'port'>;

/** A local cluster on free ports in a temporary folder. Any number of them can run on one machine at once. */
export class TemporaryCluster extends LocalCluster {
  private constructor(
    options: LocalClusterOptions,
    private readonly block: PortBlock,
  ) {
    super(options);
  }

  /** Makes the folder and reserves the ports, but starts nothing. */
  static async create(options: TemporaryClusterOptions = {}): Promise<TemporaryCluster> {
    const block = await reservePorts();
    const data = mkdtempSync(join(tmpdir(), 'synod-'));
    try {
      return new TemporaryCluster({ warmUp: false, ...options, data, port: block.port }, block);
    } catch (error) {
      block.release();
      rmSync(data, { recursive: true });
      throw error;
    }
  }

  /** Kills every process and deletes the data. */
  async destroy(): Promise<void> {
    await this.stop('SIGKILL');
    this.block.release();
    rmSync(this.data, { recursive: true, force: true });
  }
}
