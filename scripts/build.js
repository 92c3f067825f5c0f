// The modules are bundled, since Node takes longer to find a hundred files than to run them.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { main, run } from './lib/command.js';
import { noticesFor } from './lib/notices.js';
import { nodeBin, root } from './lib/paths.js';
import { writeValidators } from './lib/validators.js';

/** It is installed for the published types. Its errors pass `instanceof` across copies, so it can be bundled. */
const TYPES_DEPENDENCY = '@modelcontextprotocol/server';

/** A host takes an MCP Apps view as one HTML document, so the script and the styles go inline. */
function liveViewPage() {
  const folder = join(root, 'src/live-view/page');
  /** @param {string} file */
  const bundled = (file) =>
    buildSync({
      entryPoints: [join(folder, file)],
      bundle: true,
      minify: true,
      write: false,
      target: 'es2022',
    }).outputFiles[0]?.text;
  return readFileSync(join(folder, 'index.html'), 'utf8')
    .replace('<style></style>', () => `<style>${bundled('style.css')}</style>`)
    .replace('<script></script>', () => `<script>${bundled('main.ts')}</script>`);
}

await main(() => {
  writeValidators();
  rmSync(join(root, 'dist'), { recursive: true, force: true });
  const { dependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const { metafile } = buildSync({
    absWorkingDir: root,
    entryPoints: ['src/index.ts', 'src/cli/main.ts'],
    outdir: 'dist',
    // As deep as the sources that find package files from import.meta.url.
    chunkNames: 'chunks/[name]-[hash]',
    bundle: true,
    splitting: true,
    // Every other package is bundled: the AWS SDK at a small part of its size, and what each start-up loads.
    external: Object.keys(dependencies).filter((name) => name !== TYPES_DEPENDENCY),
    // The parser's build for Node reads process.env at every token, and prints to stdout if LOG_TOKENS is set.
    alias: { yaml: './node_modules/yaml/browser/index.js' },
    mainFields: ['module', 'main'],
    metafile: true,
    platform: 'node',
    format: 'esm',
    target: 'node20',
    // The generated validators require Ajv's helpers.
    banner: {
      js: "import { createRequire as requireAt } from 'node:module'; const require = requireAt(import.meta.url);",
    },
  });
  writeFileSync(join(root, 'dist', 'NOTICES.txt'), noticesFor(metafile));
  buildSync({
    absWorkingDir: root,
    entryPoints: ['main.ts', 'style.css', 'index.html', 'icon.svg'].map((file) => `src/console/page/${file}`),
    outdir: 'dist/page',
    loader: { '.html': 'copy', '.svg': 'copy' },
    bundle: true,
    format: 'esm',
    target: 'es2022',
  });
  writeFileSync(join(root, 'dist', 'live-view.html'), liveViewPage());
  // Types are checked by `npm run typecheck`, so that work in progress can still be tested.
  if (!process.argv.includes('--no-types')) run(nodeBin('tsc'), ['--noCheck', '--emitDeclarationOnly']);
});
