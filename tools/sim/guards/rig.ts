import { readdirSync, readFileSync } from 'node:fs';
import { register } from 'node:module';
import type { RunReport } from '../run.js';
import { findGuards, type Guard, instrument } from './find.js';

const BUILD = new URL('../../../', import.meta.url);
const FOLDERS = [
  'lib/paxos',
  'lib/peer',
  ...['acceptor', 'proposer', 'learner'].map((role) => `services/${role}/core`),
];
/** Many times what the busiest sound run takes. A bug that loops is stopped here. */
const MAX_EVALUATIONS = 100_000_000;

export type Edit = 'drop' | 'invert';

/** The simulator on cores in which any one guard can be dropped or inverted, without another build or process. */
export class Rig {
  readonly guards: Guard[] = [];
  /** By guard: whether it stopped anything in the last run. If not, that run is the same without it. */
  acted = new Uint8Array();
  private planted: { number: number; edit: Edit } | undefined;
  private evaluations = 0;

  /** It must come before anything has imported the cores. */
  constructor() {
    const sources = new Map<string, string>();
    for (const folder of FOLDERS) {
      const names = readdirSync(new URL(folder, BUILD)).filter((name) => name.endsWith('.js'));
      for (const file of names.sort().map((name) => `${folder}/${name}`)) {
        const url = new URL(file, BUILD);
        const source = readFileSync(url, 'utf8');
        const guards = findGuards(file, source);
        sources.set(url.href, instrument(source, guards, this.guards.length));
        this.guards.push(...guards);
      }
    }
    Object.assign(globalThis, { guard: this.evaluate });
    register('./loader.js', import.meta.url, { data: sources });
  }

  async run(seed: number, planted?: { number: number; edit: Edit }): Promise<RunReport> {
    const [{ simulate }, { scenarioFor }] = await Promise.all([import('../run.js'), import('../scenario.js')]);
    this.planted = undefined;
    this.evaluations = 0;
    const scenario = scenarioFor(seed);
    this.planted = planted;
    this.acted = new Uint8Array(this.guards.length);
    return simulate(scenario);
  }

  private readonly evaluate = (number: number, value: unknown): unknown => {
    if (++this.evaluations > MAX_EVALUATIONS) throw new Error('the run does not end');
    const { neutral } = this.guards[number] as Guard;
    if (Boolean(value) !== neutral) this.acted[number] = 1;
    if (number !== this.planted?.number) return value;
    return this.planted.edit === 'drop' ? neutral : !value;
  };
}
