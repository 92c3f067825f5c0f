// As approach3, but nobody polls: the bridge pushes each change as the worker writes it.
import { TaskStatusNotificationSchema } from '@modelcontextprotocol/sdk/types.js';
import { bridge, withServer } from '../shared/host.js';
import { showResource, startReport } from '../shared/tasks.js';

await withServer(bridge('examples/approach3-notify/tasks.yaml'), async (client) => {
  // Set before the call, since the first change can follow the reply at once.
  const ended = new Promise((resolve) => {
    client.setNotificationHandler(TaskStatusNotificationSchema, ({ method, params }) => {
      console.log(`${method}\n  ${params.statusMessage}`);
      if (params.status !== 'working') resolve(params);
    });
  });
  const { uri } = await startReport(client);
  await ended;
  await showResource(client, uri);
});
