// The bridge with its default exposure: four polling tools for each task in the manifest.
import { bridge, withServer } from '../shared/host.js';
import { call, showCancellation, showReport, start } from '../shared/polling.js';

await withServer(bridge('python-worker/tasks.yaml'), async (client) => {
  await showReport(client);
  await showCancellation(client);

  const token = await start(client, 'export_archive', { year: 1999 });
  const { status, error } = await call(client, 'export_archive_result', { token, wait: 20 });
  console.log(`export_archive_result\n  ${status} ${JSON.stringify(error)}`);
});
