import { mkdtempSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { openPage, type PageOptions } from '../../support/page.js';
import { STATE } from './kubectl.js';

export const PASSWORDS = { root: "root's own password", ann: 'what only ann knows' };

/** A page of the manual for all the tests of a file. Its commands run in a folder that is also the reader's home. */
export function manual(path: string) {
  const home = mkdtempSync(join(STATE, 'reader-'));
  symlinkSync(resolve('deploy'), join(home, 'deploy'));
  for (const [user, password] of Object.entries(PASSWORDS))
    writeFileSync(join(home, `${user}-password.txt`), `${password}\n`);
  let notRun: string[] | undefined;

  /** Runs a block that must succeed, and gives what it printed. */
  async function run(title: string, index = 0, replace: PageOptions['replace'] = {}): Promise<string> {
    const page = openPage(path, { cwd: home, env: { HOME: home }, replace });
    const { stdout } = await page.run(title, index);
    notRun = page.notRun().filter((block) => notRun?.includes(block) ?? true);
    return stdout;
  }

  /** The files for clients that the page's script has made. */
  function tls() {
    const [ca, cert, key] = ['ca.crt', 'tls.crt', 'tls.key'].map((file) =>
      readFileSync(join(home, 'synod-certificates/client', file)),
    );
    return { ca, cert, key };
  }

  return { home, run, tls, notRun: () => notRun };
}
