import { createRequire } from 'node:module';

export const VERSION: string = (createRequire(import.meta.url)('synod/package.json') as { version: string }).version;
