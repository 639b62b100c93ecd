import { describe, expect, it } from 'vitest';
import { count, parseDuration, parseEndpointList, parseMode, parsePositiveDuration, parseSize } from './parse.js';

describe('durations', () => {
  it.each([
    ['0', 0],
    ['25ms', 25],
    ['1.5s', 1500],
    ['1m30s', 90_000],
    ['2h', 7_200_000],
    ['1min', 60_000],
    ['10 s', 10_000],
    ['1.1s', 1100],
    ['.5S', 500],
    ['1 hour 30 minutes', 5_400_000],
    ['1w', 604_800_000],
  ])('reads %s', (text, durationMs) => expect(parseDuration(text)).toBe(durationMs));

  it('names a missing unit', () => expect(() => parseDuration('10')).toThrow('The duration 10 needs a unit'));
  it.each(['', '-1s', 's', '1M', '1y', '1m 30', '1e3s', '1.2.3s', '25d'])('refuses %j', (text) => {
    expect(() => parseDuration(text)).toThrow(/duration/);
  });
  it('does not guess what a comma means', () => expect(() => parseDuration('1,5s')).toThrow('no comma'));
  it('refuses zero where time must pass', () => expect(() => parsePositiveDuration('0s')).toThrow('more than 0'));
});

describe('sizes', () => {
  it.each([
    ['256', 256],
    ['64KiB', 65_536],
    ['1.5Mi', 1_572_864],
    ['2gb', 2e9],
    ['2G', 2e9],
    ['512M', 512e6],
    ['4.35 MB', 4_350_000],
    ['100 bytes', 100],
  ])('reads %s', (text, bytes) => expect(parseSize(text)).toBe(bytes));

  it.each(['', 'MB', '-1', '1 furlong', '1.5', '1G 5M', '99999999TB'])('refuses %j', (text) => {
    expect(() => parseSize(text)).toThrow('size');
  });
});

describe('counts and choices', () => {
  it('reads a number in range', () => expect(count(1, 9)('9')).toBe(9));
  it.each(['', '0', '10', '1.5', '0x2', '1,000'])('refuses %j', (text) => {
    expect(() => count(1, 9)(text)).toThrow('from 1 to 9');
  });
  it('lists the choices', () => expect(() => parseMode('quick')).toThrow('classic, fast, auto'));
});

describe('endpoints', () => {
  it.each([
    ['a:1, b:2 ,', ['a:1', 'b:2']],
    ['http://127.0.0.1:2379/', ['http://127.0.0.1:2379']],
    ['a:1 b:2;\r\n:3\r', ['a:1', 'b:2', '127.0.0.1:3']],
    ['HTTPS://synod.example', ['https://synod.example:2379']],
    ['[::1]:5,http://[::1]:6,::1,[::1]', ['[::1]:5', 'http://[::1]:6', '[::1]:2379', '[::1]:2379']],
  ])('reads %s', (text, endpoints) => expect(parseEndpointList(text)).toEqual(endpoints));

  it.each([
    [' , ', 'at least one endpoint'],
    ['ftp://a:1', 'http:// or https://'],
    ['2379', 'write 127.0.0.1:2379'],
    ['a:70000', 'a port from 1 to 65535'],
    ['http://a:1/v3', 'is not an address'],
  ])('refuses %j', (text, reason) => expect(() => parseEndpointList(text)).toThrow(reason));
});
