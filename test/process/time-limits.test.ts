import { expect, test } from 'vitest';
import config from '../../vitest.config.js';

test.each(config.test.projects.map((project) => project.test))(
  'in the project $name, setting up and cleaning up may take as long as a test',
  ({ testTimeout, hookTimeout }) => {
    expect(testTimeout).toBeTypeOf('number');
    expect(hookTimeout).toBe(testTimeout);
  },
);
