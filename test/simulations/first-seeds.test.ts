import { test } from 'vitest';
import { expectSeedsToPass, LAST_SEED_OF_GATE } from '../support/seeds.js';

test(`seeds 1 to ${LAST_SEED_OF_GATE} pass`, () => expectSeedsToPass(1, LAST_SEED_OF_GATE));
