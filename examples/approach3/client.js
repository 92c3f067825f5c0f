// One tool, answered with an MCP task. The host polls the task, so the model makes a single call.
import { setTimeout as sleep } from 'node:timers/promises';
import { bridge, withServer } from '../shared/host.js';
import { showResource, startReport } from '../shared/tasks.js';

await withServer(bridge('examples/approach3/tasks.yaml'), async (client) => {
  const { task: started, uri } = await startReport(client);
  console.log('tasks/get');
  let task = started;
  while (task.status === 'working') {
    await sleep(task.pollInterval);
    task = await client.experimental.tasks.getTask(task.taskId);
    console.log(`  ${task.statusMessage}`);
  }
  await showResource(client, uri);
});
