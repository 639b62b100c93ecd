// A program of its own beside each locked command. Its input ends when `synod lock` dies, however that happens.
import { endGroup } from './group.js';

const [leader, graceMs] = process.argv.slice(2).map(Number) as [number, number];
process.stdin.resume().once('close', () => void endGroup(leader, graceMs));
