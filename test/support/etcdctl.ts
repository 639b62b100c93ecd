import { expect } from 'vitest';
import { startProgram } from './cli.js';

/** Debian's etcdctl, aimed at these endpoints. Its deadlines are long, since the machine may be busy. */
export function etcdctlAt(endpoints: string[], ...flags: string[]) {
  const common = [`--endpoints=${endpoints.join(',')}`, '--dial-timeout=20s', '--command-timeout=20s', ...flags];
  const start = (args: string[], input?: string) => startProgram('etcdctl', [...common, ...args], { input });
  /** Gives what a command that must succeed printed. */
  const run = async (...args: string[]) => {
    const { code, stdout, stderr } = await start(args).finished;
    expect(code, `etcdctl ${args.join(' ')}: ${stdout}${stderr}`).toBe(0);
    return (stdout || stderr).trim();
  };
  return { start, run };
}
