import { Command, InvalidArgumentError } from 'commander';
import { Random } from '../../history/random.js';
import type { Guard } from './find.js';
import { type Edit, Rig } from './rig.js';

interface Options {
  only: string;
  bugs: number;
  seeds: number;
  tries: number;
  invert?: boolean;
}

await new Command('npm run guards --')
  .description('Drops or inverts the guards of the cores one at a time, and says whether the simulator notices.')
  .option('--only <pattern>', 'a regular expression for "file function: guard"', '')
  .option('--bugs <count>', 'how many of those guards to draw', parseCount, 40)
  .option('--seeds <count>', 'that are run first, to see in which of them each guard acts', parseCount, 300)
  .option('--tries <count>', 'of those seeds for each bug', parseCount, 100)
  .option('--invert', 'instead of dropping')
  .action(plantBugs)
  .parseAsync();

async function plantBugs({ only, bugs, seeds, tries, invert }: Options): Promise<void> {
  const rig = new Rig();
  const random = new Random(1);
  const drawn = rig.guards
    .map((guard, number) => ({ name: nameOf(guard), number, lot: random.fraction(), seeds: [] as number[] }))
    .filter(({ name }) => new RegExp(only).test(name))
    .sort((a, b) => a.lot - b.lot)
    .slice(0, bugs)
    .sort((a, b) => a.number - b.number);
  for (let seed = 1; seed <= seeds; seed++) {
    const { violation } = await rig.run(seed);
    if (violation) console.log(`left out, since it fails with no bug planted: seed ${seed}, ${firstLine(violation)}`);
    else for (const bug of drawn) if (invert || rig.acted[bug.number]) bug.seeds.push(seed);
  }

  let found = 0;
  for (const { name, number, seeds } of drawn) {
    const tried = seeds.slice(0, tries);
    const failure = await firstFailure(rig, number, invert ? 'invert' : 'drop', tried);
    if (failure) found++;
    const survival = tried.length > 0 ? `SURVIVES ${tried.length} seeds in which it acts` : 'NEVER ACTS';
    console.log(`${name}\n    ${failure ?? survival}`);
  }
  console.log(`${found} of ${drawn.length} planted bugs were found; the cores have ${rig.guards.length} guards`);
}

async function firstFailure(rig: Rig, number: number, edit: Edit, seeds: number[]): Promise<string | undefined> {
  for (const seed of seeds) {
    const { violation } = await rig.run(seed, { number, edit });
    if (violation) return `found by seed ${seed}: ${firstLine(violation)}`;
  }
  return undefined;
}

function nameOf({ file, within, text }: Guard): string {
  return `${file.replace(/\.js$/, '.ts')} ${within}: ${text}`;
}

function firstLine(text: string): string {
  return text.split('\n', 1).join().slice(0, 100);
}

function parseCount(text: string): number {
  if (!/^[1-9]\d{0,6}$/.test(text)) throw new InvalidArgumentError('It must be a whole number from 1 to 9999999.');
  return Number(text);
}
