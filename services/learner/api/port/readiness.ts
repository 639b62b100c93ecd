import { type Obstacle, obstacle } from '../../../../lib/runtime/readiness.js';
import { awaitingRestoreError, isRaised, restoringError, setAsideError } from '../../database/control/control.js';
import { AWAITS_ROOT } from './access/door.js';
import type { ClientContext } from './context.js';

/** All that keeps a learner from serving its clients' reads and writes. */
export function learnerObstacles({
  replica,
  database,
  door,
}: Pick<ClientContext, 'replica' | 'database' | 'door'>): Obstacle[] {
  const { health, control, machine, awaitsRestore, restoring } = database;
  return [
    ...obstacle('corruption', health.doubt || health.alarms.damage),
    ...obstacle('corruption', isRaised(control, 'corrupt') ? 'a client has raised the alarm CORRUPT' : ''),
    ...obstacle('no-state', replica.refusal || (machine.isSetAside ? setAsideError().message : '')),
    ...obstacle('consensus', replica.whyHindered),
    ...obstacle('life-cycle', door.awaitsRoot ? AWAITS_ROOT : ''),
    ...obstacle('restore', awaitsRestore ? awaitingRestoreError().message : restoring ? restoringError().message : ''),
  ];
}
