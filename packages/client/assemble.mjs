// Fills this package from the repository's build, with the modules and the types that the client's entry leads to.
import { cpSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';

const IMPORT = /(?:^import |^(?:import|export) [^;'"]*? from |\bimport\()['"]([^'"]+)['"]/gm;
const [root, target] = [join(import.meta.dirname, '../..'), join(import.meta.dirname, 'dist')];
const built = join(root, 'dist');
const { dependencies } = JSON.parse(readFileSync(join(import.meta.dirname, 'package.json'), 'utf8'));

function fail(message) {
  console.error(message);
  process.exit(1);
}

if (!existsSync(join(built, 'client/index.js'))) fail(`Synod is not built. Run \`npm run pack:client\` in ${root}.`);
rmSync(target, { recursive: true, force: true });
cpSync(join(root, 'LICENSE'), join(target, 'LICENSE'));

for (const ending of ['.js', '.d.ts']) {
  // The loop also visits what it adds.
  const files = new Set([`client/index${ending}`]);
  for (const file of files) {
    cpSync(join(built, file), join(target, file));
    for (const [, path] of readFileSync(join(built, file), 'utf8').matchAll(IMPORT)) {
      if (path.startsWith('.')) files.add(join(dirname(file), path).replace(/\.js$/, ending));
      else if (!path.startsWith('node:') && !(path in dependencies))
        fail(`${file} imports ${path}, which the client's package does not depend on.`);
    }
  }
}
