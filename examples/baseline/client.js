// The calls of with-package, against a server written by hand.
import { inRepo, withServer } from '../shared/host.js';
import { showCancellation, showReport } from '../shared/polling.js';

await withServer([inRepo('examples/baseline/server.js')], async (client) => {
  await showReport(client);
  await showCancellation(client);
});
