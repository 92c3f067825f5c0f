import { execFile } from 'node:child_process';
import { chmodSync, chownSync, copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { venvPython } from '../../scripts/lib/paths.js';
import { freePort } from '../../scripts/lib/port.js';
import { startProcess } from '../../scripts/lib/process.js';
import { currentScope } from './cleanup.js';
import { binary } from './installed.js';

export const ADMIN = { user: 'admin', password: 'p@ss/word' };

const NOBODY = 65534;
const IS_ROOT = process.getuid?.() === 0;
const AS_NOBODY = `import os, sys
os.setgroups([]); os.setgid(${NOBODY}); os.setuid(${NOBODY}); os.execv(sys.argv[1], sys.argv[1:])`;

export interface ServerOptions {
  /** Paths of PEM files. The server then speaks both TLS and plain text. */
  tls?: { cert: string; key: string };
}

export interface SqlServer {
  port: number;
  /** The Unix socket as clients name it: a folder for PostgreSQL, a file for MariaDB. */
  socket: string;
  stop(): Promise<void>;
  /** Stops the server if it runs, and starts it on the same port and data. */
  restart(): Promise<void>;
}

/** A working folder and an unprivileged user for a database server, which refuses to run as root. */
function serverHome() {
  const scope = currentScope();
  const dir = scope.tempDir();
  const chown = (path: string) => IS_ROOT && chownSync(path, NOBODY, NOBODY);
  const options = { cwd: dir, env: { PATH: process.env.PATH, HOME: dir, TMPDIR: dir, LC_ALL: 'C' } };
  const unprivileged = (command: string, args: string[]): [string, string[]] =>
    IS_ROOT ? [venvPython, ['-c', AS_NOBODY, command, ...args]] : [command, args];
  chown(dir);

  return {
    dir,
    run: (command: string, args: string[]) => promisify(execFile)(...unprivileged(command, args), options),
    copy(source: string, name: string) {
      const path = join(dir, name);
      copyFileSync(source, path);
      chmodSync(path, 0o600);
      chown(path);
      return path;
    },
    async serve(command: string, args: string[], ready: string, stopSignal: NodeJS.Signals) {
      async function launch() {
        const started = startProcess(scope, ...unprivileged(command, args), options);
        await started.ready(() => started.output().includes(ready));
        const stop = async () => {
          if (started.alive()) process.kill(started.pid, stopSignal);
          await started.exited;
        };
        scope.defer(stop);
        return stop;
      }
      let stop = await launch();
      return {
        stop: () => stop(),
        async restart() {
          await stop();
          stop = await launch();
        },
      };
    },
  };
}

export async function postgresServer({ tls }: ServerOptions): Promise<SqlServer> {
  const home = serverHome();
  const [port, data] = [await freePort(), join(home.dir, 'data')];
  const passwordFile = join(home.dir, 'password');
  await home.run('/bin/sh', ['-c', 'echo "$0" > "$1"', ADMIN.password, passwordFile]);
  await home.run(binary('postgres', 'initdb'), [
    `--pgdata=${data}`,
    `--username=${ADMIN.user}`,
    `--pwfile=${passwordFile}`,
    '--auth=scram-sha-256',
    '--encoding=UTF8',
    '--no-sync',
  ]);
  const args = [
    '-D',
    data,
    `--port=${port}`,
    '--listen_addresses=127.0.0.1',
    `--unix_socket_directories=${home.dir}`,
    '--fsync=off',
    '--shared_buffers=16MB',
    '--timezone=UTC',
  ];
  if (tls) {
    const [cert, key] = [home.copy(tls.cert, 'cert.pem'), home.copy(tls.key, 'key.pem')];
    args.push('--ssl=on', `--ssl_cert_file=${cert}`, `--ssl_key_file=${key}`);
  }
  // On SIGTERM PostgreSQL would wait for its clients to leave, and SIGKILL would leak its shared memory.
  const running = await home.serve(binary('postgres'), args, 'ready to accept connections', 'SIGINT');
  return { port, socket: home.dir, ...running };
}

export async function mariadbServer({ tls }: ServerOptions): Promise<SqlServer> {
  const home = serverHome();
  const [port, socket, init] = [await freePort(), join(home.dir, 'socket'), join(home.dir, 'init.sql')];
  const common = [
    '--no-defaults',
    `--datadir=${join(home.dir, 'data')}`,
    '--innodb-log-file-size=8M',
    '--innodb-buffer-pool-size=16M',
    '--innodb-flush-log-at-trx-commit=0',
    '--debug-no-sync',
    '--skip-name-resolve',
  ];
  const grant = `GRANT ALL ON *.* TO ${ADMIN.user} IDENTIFIED BY '${ADMIN.password}' WITH GRANT OPTION;`;
  await home.run('/bin/sh', ['-c', 'echo "$0" > "$1"', grant, init]);
  await home.run(binary('mariadb', 'mariadb-install-db'), [...common, '--skip-test-db']);
  const args = [
    ...common,
    `--port=${port}`,
    '--bind-address=127.0.0.1',
    `--socket=${socket}`,
    `--init-file=${init}`,
    '--character-set-server=utf8mb4',
  ];
  if (tls) {
    args.push(`--ssl-cert=${home.copy(tls.cert, 'cert.pem')}`, `--ssl-key=${home.copy(tls.key, 'key.pem')}`);
  }
  const running = await home.serve(binary('mariadb'), args, 'ready for connections', 'SIGTERM');
  return { port, socket, ...running };
}
