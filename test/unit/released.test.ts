import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { root } from '../../scripts/lib/paths.js';
import * as library from '../../src/index.js';
import { loadManifest } from '../../src/server/options.js';
import { connect, MemoryBackend } from '../support/memory-backend.js';
import { compileReleasedPrograms } from '../support/released-types.js';
import { lost, releasedPath, releasedText, RELEASES, surfaceOf } from '../support/released.js';

const exported: Record<string, any> = library;
const CONSTRUCTOR_ARGUMENTS: Record<string, unknown[]> = {
  AsyncToolServer: [{ backend: new MemoryBackend(), stateUrl: 'memory://' }],
  CeleryBackend: [{ broker_url: 'redis://broker.invalid' }],
  TaskNotFound: ['token'],
  TaskNotReady: ['token', 'PENDING'],
};

/** Each key that a schema names, and each type and listed value that it allows there. */
function keyPaths(schema: any, node = schema, path = ''): string[] {
  // A workflow's nodes nest without end.
  if (typeof node !== 'object' || path.split('/').length > 8) return [];
  const referred = node.$ref
    ?.split('/')
    .slice(1)
    .reduce((it: any, key: string) => it[key], schema);
  const alike = [referred, node.allOf, node.anyOf, node.oneOf].flat();
  return [
    path,
    ...[node.type ?? []].flat().map((type) => `${path}: ${type}`),
    ...(node.enum ?? []).map((value: unknown) => `${path} = ${String(value)}`),
    ...alike.flatMap((part) => keyPaths(schema, part ?? false, path)),
    ...Object.entries({ ...node.properties, '*': node.additionalProperties, '[]': node.items }).flatMap(
      ([key, child]) => keyPaths(schema, child ?? false, `${path}/${key}`),
    ),
  ];
}

const readRoot = (file: string) => JSON.parse(readFileSync(join(root, file), 'utf8'));

test('the released programs compile against the built declarations', () => {
  expect(compileReleasedPrograms()).toEqual({ status: 0, output: '' });
});

test('they do not compile once a released member is renamed or changes its type', () => {
  const { status, output } = compileReleasedPrograms((declarations) =>
    declarations
      .replaceAll('softTimeLimit?:', 'softLimit?:')
      .replaceAll('uncertain: boolean', 'uncertain: string')
      .replaceAll('fragile?:', 'overwrites?:')
      .replaceAll('weight?: number', 'weight?: string'),
  );
  expect(output).toMatch(/released\/program\.ts.*'softTimeLimit' does not exist/);
  expect(output).toMatch(/released\/program\.ts.*'string' is not assignable to parameter of type 'boolean'/);
  expect(output).toMatch(/0\.2\.0\/program\.ts.*'fragile' does not exist/);
  expect(output).toMatch(/0\.2\.0\/program\.ts.*'number' is not assignable to type 'string'/);
  expect(status).not.toBe(0);
});

describe.each(RELEASES)('release %s', (release) => {
  const surface = surfaceOf(release);

  test('the package keeps its command and its entry points', () => {
    const { bin, exports } = readRoot('package.json');
    expect(lost(surface.entryPoints, Object.keys({ ...bin, ...exports }))).toEqual([]);
  });

  test('every released export is still there', () => {
    expect(lost(surface.exports, Object.keys(library))).toEqual([]);
    expect(library.TaskStatus).toMatchObject(surface.statuses);
  });

  test.each(Object.entries<string[]>(surface.members))('%s keeps its public members', (name, members) => {
    const instance = new exported[name](...(CONSTRUCTOR_ARGUMENTS[name] ?? []));
    const has = (member: string) =>
      member.startsWith('static ') ? member.slice('static '.length) in exported[name] : member in instance;
    expect(members.filter((member) => !has(member))).toEqual([]);
  });

  test('every released manifest key is still in the schema', () => {
    const released = keyPaths(JSON.parse(releasedText(release, 'manifest.schema.json')));
    expect(released).toContain('/tools/*/python_types/* = uuid');
    expect(lost(released, keyPaths(readRoot('manifest.schema.json')))).toEqual([]);
  });

  test.each(Object.entries<any>(surface.manifests))('%s means what it did', (file, { options, tools }) => {
    const today = loadManifest(releasedPath(release, file), {});
    expect(today.options).toMatchObject(options);
    const { registry } = library.AsyncToolServer.fromManifest(releasedPath(release, file));
    const definitions = today.tools.map(({ name, strategy }) => ({
      ...registry.get(name),
      strategy: strategy.constructor.name,
    }));
    expect(definitions).toMatchObject(tools);
  });

  test.each(Object.entries<string[]>(surface.tools))(
    '%s keeps its tools and their arguments',
    async (name, released) => {
      const options = { backend: new MemoryBackend(), stateUrl: 'memory://', strategy: new exported[name]() };
      const { client } = await connect(
        new library.AsyncToolServer(options).registerAsyncTool({ task: 'reports.generate' }),
      );
      const today = (await client.listTools()).tools.flatMap((tool) => [
        tool.name,
        ...Object.keys(tool.inputSchema.properties ?? {}).map((argument) => `${tool.name}(${argument})`),
      ]);
      expect(lost(released, today)).toEqual([]);
    },
  );
});
