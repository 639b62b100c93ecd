import { note, printable } from './output.js';

type Outlet = (warning: string) => void;

/** Those from before the command runs. A service puts them into its log, which opens later. */
const waiting: string[] = [];
let outlet: Outlet = (warning) => waiting.push(warning);

/** Says that some input is not taken quite as it was given. */
export function warn(warning: string): void {
  outlet(warning);
}

export function sendWarnings(to: Outlet = (warning) => note(printable(`Warning: ${warning}`))): void {
  outlet = to;
  for (const warning of waiting.splice(0)) to(warning);
}
