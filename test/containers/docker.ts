import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { GenericContainer } from 'testcontainers';

const run = promisify(execFile);
const OUTPUT_LIMIT = { maxBuffer: 2 ** 26 };

/** Stands for the manifests' `synod:local`, so that a developer's image of that name is left alone. */
export const IMAGE = 'synod:test';

/** For what testcontainers has no call: subnets, volumes, signals. */
export async function docker(...args: string[]): Promise<string> {
  return (await run('docker', args, OUTPUT_LIMIT)).stdout.trim();
}

/** Standard error, then standard output. */
export async function dockerLogs(container: string, lines: number | 'all'): Promise<string> {
  const { stdout, stderr } = await run('docker', ['logs', '--tail', String(lines), container], OUTPUT_LIMIT);
  return stderr + stdout;
}

/** Builds the project's Dockerfile, on other base images if the environment names them. */
export async function buildImage(): Promise<void> {
  const bases = Object.entries(process.env).filter(([name]) => /^NODE_(BUILD|RUNTIME)_IMAGE$/.test(name));
  await GenericContainer.fromDockerfile('.')
    .withBuildArgs(Object.fromEntries(bases))
    .build(IMAGE, { deleteOnExit: false });
}

/** A network with no way out, which never hands out an address twice. */
export class PodNetwork {
  private static latest: Promise<unknown> = Promise.resolve();
  private used = 1;

  private constructor(
    readonly name: string,
    private readonly subnet: string,
  ) {}

  /** One at a time, or two would see the same subnet free. */
  static create(name: string): Promise<PodNetwork> {
    const created = PodNetwork.latest.then(() => PodNetwork.createNow(name));
    PodNetwork.latest = created;
    return created;
  }

  private static async createNow(name: string): Promise<PodNetwork> {
    // Docker lets containers choose their address only on a subnet that was asked for, so first see which is free.
    await docker('network', 'create', name);
    const subnet = await docker('network', 'inspect', '--format', '{{(index .IPAM.Config 0).Subnet}}', name);
    await docker('network', 'rm', name);
    const noMasquerade = 'com.docker.network.bridge.enable_ip_masquerade=false';
    await docker('network', 'create', '--subnet', subnet, '--opt', noMasquerade, name);
    return new PodNetwork(name, subnet);
  }

  /** This process's address on the network. */
  get gateway(): string {
    return this.addressAt(1);
  }

  newAddress(): string {
    if (this.used + 2 >= 2 ** (32 - Number(this.subnet.split('/')[1])))
      throw new Error('the network has no more addresses');
    return this.addressAt(++this.used);
  }

  private addressAt(offset: number): string {
    const [a, b, c] = this.subnet.split('.').map(Number);
    return `${a}.${b}.${c + (offset >> 8)}.${offset & 255}`;
  }
}
