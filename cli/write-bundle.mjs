// The last step of the build, and so not compiled. It writes what cli/bundle.ts loads.
import { rmSync } from 'node:fs';
import { buildSync } from 'esbuild';
import { BUNDLE_FILE, BUNDLE_FOLDER, compileBundle } from '../dist/cli/bundle.js';

// V8 would take old bytecode for that of any source of the same length.
rmSync(BUNDLE_FOLDER, { recursive: true, force: true });
buildSync({
  entryPoints: ['dist/cli/start.js'],
  outfile: BUNDLE_FILE,
  bundle: true,
  platform: 'node',
  // The second is what grpc-js loads for channelz, which the client turns off.
  external: ['*-run.js', '@grpc/proto-loader'],
  define: { 'import.meta.url': 'moduleUrl' },
  supported: { 'dynamic-import': false },
  logLevel: 'warning',
});
compileBundle();
