import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { log } from '../../../src/common/log.js';
import { AsyncToolServer, McpCeleryError } from '../../../src/index.js';
import { toToolDef } from '../../../src/manifest/tools.js';
import { loadManifest } from '../../../src/server/options.js';
import { tempDir } from '../../support/cleanup.js';

log.level = 'silent';

const REDIS = 'redis://127.0.0.1:1';
const HEAD = `tools:
  w:
    input_schema:
      properties: { url: { type: string }, sizes: { type: array }, maybe: { type: [array, 'null'] } }
      required: [url]
    fixed: { key: k }
`;

/** The manifest of one tool. In `lines`, the one at fault ends in `#!`. */
function manifest(lines: string[], backend: string | null): string {
  const celery = { broker_url: 'amqp://127.0.0.1:1', result_backend: backend };
  return `celery: ${JSON.stringify(celery)}\n${HEAD}${lines.map((line) => `    ${line}\n`).join('')}`;
}

function mistakes(read: () => unknown): string[] {
  try {
    read();
    return [];
  } catch (error) {
    if (!(error instanceof McpCeleryError)) throw error;
    return error.message.split('\n');
  }
}

function inFile(text: string): string[] {
  const file = join(tempDir(), 'tasks.yaml');
  writeFileSync(file, text);
  return mistakes(() => loadManifest(file, {})).map((line) => line.replace(`${file}:`, ''));
}

function inLibrary(text: string): string[] {
  const { celery, tools } = parse(text);
  const server = new AsyncToolServer({ celery, stateUrl: 'memory://' });
  return mistakes(() => server.registerAsyncTool({ ...toToolDef('w', tools.w), task: tools.w.task }));
}

const chain = (...links: string[]) => ['workflow:', '  chain:', ...links.map((link) => `    - ${link}`)];
const second = (keys: string) => chain('{ task: a }', `{ task: b, ${keys} } #!`);
const CHORD = chain('{ task: a }', '{ task: b, each: { $arg: sizes } } #!', '{ task: c }');
const FOLLOW = ['task: a', 'follow: true #!'];

describe.each<[string, string[], RegExp, (string | null)?]>([
  ['an unknown $arg', second('args: [{ $arg: urll }]'), /chain.1.args.0: "urll" is neither .*"url"/],
  ['one deep in kwargs', second('kwargs: { a: [{ b: { $arg: no } }] }'), /kwargs.a.0.b: "no" is neither/],
  ['one in each', second('each: { $arg: no }'), /each: "no" is neither/],
  ['a reference with other keys', second('args: [{ $arg: url, or: 1 }]'), /args.0: must be just/],
  ['a reference as kwargs', second('kwargs: { $arg: url }'), /kwargs: must name each argument/],
  ['each over a string', second('each: { $arg: url }'), /each: must be a list/],
  ['each over a fixed string', second('each: { $arg: key }'), /each: must be a list/],
  ['each over a mapping', second('each: { a: 1 }'), /each: must be a list/],
  ['$item without each', second('args: [{ $item: true }]'), /args.0: has no item/],
  ['$item in each', second('each: [{ $item: true }]'), /each.0: has no item/],
  ['an optional $arg before another', second('args: [{ $arg: sizes }, 1]'), /args.0: is optional/],
  ['a reserved header', second('headers: { root_id: a }'), /headers.root_id: is reserved by Celery/],
  ['a header from an argument', second('headers: { a: { $arg: url } }'), /headers.a: cannot come from/],
  [
    'a soft limit past the hard one',
    second('time_limit: 1, soft_time_limit: 2'),
    /must be at most time_limit/,
  ],
  ["kombu's envelope", second('args: [{ __type__: a, __value__: b }]'), /args.0.*__type__/],
  ['a node of two kinds', second('group: [{ task: c }]'), /chain.1: must have just one of/],
  ["a step's key on a group", chain('{ group: [{ task: a }], queue: q } #!'), /queue: belongs to a step/],
  ['a chord on rpc://', CHORD, /chain.1: .*makes a chord.*rpc:\/\/ cannot run one/, 'rpc://'],
  ['a chord with no backend', CHORD, /chain.1: .*makes a chord.*the manifest has none/, null],
  ['a chord that ignores results', ['ignore_result: true', ...CHORD], /chain.1: .*ignore_result is set/],
  ['follow on rpc://', FOLLOW, /follow: needs results that are stored on Redis/, 'rpc://'],
  [
    'a workflow with a task',
    ['task: a #!', ...chain('{ task: b }')],
    /task: cannot be combined with workflow/,
  ],
  [
    'one with positional',
    ['positional: [url] #!', ...chain('{ task: b }')],
    /positional: cannot be combined with/,
  ],
])('%s', (...[, lines, message, backend = REDIS]) => {
  const text = manifest(lines, backend);

  test('is found in a manifest, with its line', () => {
    const line = text.split('\n').findIndex((it) => it.endsWith('#!')) + 1;
    expect(inFile(text)).toEqual([expect.stringMatching(`^${line}:\\d+: tools.w.*${message.source}`)]);
  });

  test('is found by registerAsyncTool', () => {
    expect(inLibrary(text)).toEqual([expect.stringMatching(message)]);
  });
});

test.each<[string, string[], string]>([
  ['a chord on Redis', CHORD, REDIS],
  ['a chord on SQL', CHORD, 'db+sqlite:////results.db'],
  ['a last group on rpc://', second('each: { $arg: maybe }, args: [{ $item: true }]'), 'rpc://'],
  ['an optional $arg at the end', second('args: [{ $arg: url }, { $arg: key }, { $arg: sizes }]'), REDIS],
  ['follow on Redis', FOLLOW, REDIS],
])('%s is no mistake', (_, lines, backend) => {
  const text = manifest(lines, backend);
  expect([...inFile(text), ...inLibrary(text)]).toEqual([]);
});
