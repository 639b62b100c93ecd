import { chmodSync, fstatSync, fsyncSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { temporaryFolder } from '../../test/support/cluster.js';
import { makeFolder } from './files.js';

vi.mock('node:fs', async (original) => ({ ...(await original()), fsyncSync: vi.fn() }));

it('makes each new folder private and syncs its parent, and leaves alone what exists', () => {
  const top = temporaryFolder();
  chmodSync(top, 0o775);
  const synced = [];
  fsyncSync.mockImplementation((descriptor) => synced.push(fstatSync(descriptor).ino));
  makeFolder(join(top, 'a/b/c'));
  makeFolder(top);
  const folders = ['', 'a', 'a/b', 'a/b/c'].map((path) => statSync(join(top, path)));
  expect(folders.map(({ mode }) => mode & 0o777)).toEqual([0o775, 0o700, 0o700, 0o700]);
  expect(synced).toEqual(folders.slice(0, 3).map(({ ino }) => ino));
});
