import { parseHTML } from 'linkedom';
import { expect, test } from 'vitest';
import { soundHistory } from '../../../test/support/sound-history.js';
import { checkHistory } from '../check/check.js';
import { summarize } from '../summary.js';
import { renderReport } from './report.js';

const open = (history) => parseHTML(renderReport(history, checkHistory(history), summarize(history))).document;

test('shows the verdict, the longest outage, and the faults on both charts', () => {
  const page = open(soundHistory());
  expect(page.querySelector('h1').textContent).toBe('Synod chaos: Passed');
  expect(page.querySelector('.figures div').textContent).toBe('860 mslongest outage: kill the leader');
  expect(page.querySelectorAll('svg [aria-label=rect] rect')).toHaveLength(2);
});

test('shows what was violated, and whatever a history holds stays text', () => {
  const text = '<img src=x>&amp;';
  const history = { ...soundHistory(), target: text, failures: [text] };
  history.faults[0] = { description: text, victims: [text], startMs: 48 };
  history.calls[5].error = text;
  const page = open(history);
  expect(page.querySelector('h1').textContent).toBe('Synod chaos: Violation');
  expect(page.querySelectorAll('img')).toHaveLength(0);
  expect(page.querySelector('.rules ul').textContent).toBe(text);
});
