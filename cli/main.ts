#!/usr/bin/env node
import { loadBundle } from './bundle.js';
import { commandFirst } from './command-first.js';

/** These are over in a moment, so most of their time is loading. None of them imports a `-run` file, which the bundle leaves out. */
const BUNDLED = 'put get del watch compact log register status mode members auth user role'.split(' ');

const [command = ''] = commandFirst(process.argv.slice(2));
const { start } = (BUNDLED.includes(command) && loadBundle()) || (await import('./start.js'));
await start();
