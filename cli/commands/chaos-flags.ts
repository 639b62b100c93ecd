import type { Mode } from '../../lib/paxos/types.js';
import type { Action, Scope } from '../../tools/chaos/faults.js';
import type { ClientFlags } from '../connect.js';
import type { LayoutFlags } from './layout.js';

export const DEFAULT_REPORT = 'chaos-report.html';

export interface ChaosFlags extends ClientFlags, LayoutFlags {
  target: 'local' | 'kubernetes';
  seed?: number;
  duration: number;
  faultCount?: number;
  interval: number;
  recoveryTimeout: number;
  callPause: number;
  faults?: Action[];
  scopes: Scope[];
  report?: string;
  history?: string;
  check?: string;
  mode?: Mode;
  namespace?: string;
  apiServer?: string;
}
