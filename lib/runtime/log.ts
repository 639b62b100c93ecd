import { destination, type Logger, pino, stdTimeFunctions } from 'pino';
import type { LogLevel } from './log-levels.js';

export type { Logger };

/** JSON lines on standard error, written at once so that a fatal line is not lost. */
export function createLogger(name: string, level: LogLevel): Logger {
  return pino(
    {
      name,
      level,
      base: {},
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    destination({ fd: 2, sync: true }),
  );
}
