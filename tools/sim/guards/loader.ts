import type { InitializeHook, LoadHook } from 'node:module';

let sources = new Map<string, string>();

/** Takes the modules, by URL, that Node is to load in place of the files. */
export const initialize: InitializeHook<Map<string, string>> = (data) => {
  sources = data;
};

export const load: LoadHook = (url, context, next) => {
  const source = sources.get(url);
  return source === undefined ? next(url, context) : { format: 'module', source, shortCircuit: true };
};
