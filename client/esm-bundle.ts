import { createRequire } from 'node:module';

// grpc-js is CommonJS. In a bundle that is an ES module, esbuild gives it a `require` that throws unless there is a
// global one, so the program would end as it starts. Anywhere else `require` works or is absent, and this does nothing.
if (typeof require === 'function') {
  try {
    require('node:os');
  } catch {
    globalThis.require = createRequire(process.execPath);
  }
}
