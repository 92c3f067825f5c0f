import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { beforeAll, expect, test } from '@jest/globals';
import type { BrowserContextOptions, Locator, Page } from 'playwright-core';
import { prepareManifest } from '../support/bridge.js';
import { startBrowser } from '../support/browser.js';
import { legacyOverHttp, listenOnLoopback, startReplica, type Replica } from '../support/http.js';
import { defer, executions, newGate, startRedis, startWorker, until } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { AGENT, ANN, consoleApi, HTTP } from '../support/operator.js';
import { onRedis, tool } from '../support/polling.js';

const PHONE = { viewport: { width: 360, height: 740 }, colorScheme: 'dark' } as const;
const TOOLS = {
  wipe: tool('echo', { approval: true, fixed: { key: 'hunter2' } }),
  purge: {
    task: 'echo',
    approval: true,
    input_schema: { type: 'object', properties: { scope: { default: 'ALL_CUSTOMERS' }, days: {} } },
    positional: ['scope', 'days'],
    headers: { tenant: 'hunter2' },
    queue: 'cleanup',
    countdown: 30,
  },
  gate: tool('gate', { wait: 0 }),
  value: tool('value'),
  fail: tool('fail'),
};

describeWith(['chromium'])('the console in Chromium', () => {
  let newPage: Awaited<ReturnType<typeof startBrowser>>;
  let replica: Replica;
  let agent: Awaited<ReturnType<typeof legacyOverHttp>>;
  let workerName: string;

  beforeAll(async () => {
    const { worker, celery } = onRedis(await startRedis());
    [{ name: workerName }, replica, newPage] = await Promise.all([
      startWorker(worker),
      startReplica({ celery, exposure: 'adaptive', http: HTTP, tools: TOOLS }),
      startBrowser(),
    ]);
    agent = await legacyOverHttp(replica.url, AGENT);
  });

  async function ask(args: Record<string, unknown>) {
    const token = (await agent.call('wipe', args)).token!;
    defer(() => agent.call('job_cancel', { token }));
    return token;
  }
  async function signIn(page: Page, token: string) {
    await page.getByLabel("Operator's token").fill(token);
    await page.keyboard.press('Enter');
  }
  async function open(options?: BrowserContextOptions) {
    const page = await newPage(options);
    await page.goto(replica.at('/console'));
    await signIn(page, ANN);
    await page.getByText(/\d waiting/).waitFor();
    return page;
  }
  const card = (page: Page, token: string) => page.getByRole('article').filter({ hasText: token });
  const button = (within: Page | Locator, name: string | RegExp) => within.getByRole('button', { name });
  const armed = (it: Locator) => until(async () => (await it.locator('[inert]').count()) === 0);
  const runs = (token: string) => executions().filter(({ id }) => id === token).length;

  test('a card shows what is sent, and that it cannot be approved once its caller is removed', async () => {
    const manifest = {
      celery: onRedis(await startRedis()).celery,
      exposure: 'adaptive',
      http: HTTP,
      tools: TOOLS,
    };
    const { path } = prepareManifest(manifest);
    const own = await startReplica(path);
    const { token } = await (await legacyOverHttp(own.url, AGENT)).call('purge', { days: 3 });
    const page = await newPage();
    await page.goto(own.at('/console'));
    await signIn(page, ANN);
    const request = card(page, token!);
    const text = await request.innerText();
    expect(text).toMatch(/Queue\s+cleanup\s+Countdown\s+30 s\s+Headers\s+tenant[^]*"scope": "ALL_CUSTOMERS"/);
    expect(text).not.toMatch(/hunter2|Cannot be approved/);

    const size = await request.boundingBox();
    const http = { ...HTTP, auth: { tokens: { other: 'token-of-another-agent' } } };
    writeFileSync(path, JSON.stringify({ ...manifest, http }));
    await request.getByText('Cannot be approved').waitFor();
    expect(await request.boundingBox()).toEqual(size);
    await page.reload();
    await request.getByText(/Cannot be approved\..*no longer has a bearer token/).waitFor();
  });

  test('an operator signs in, approves and denies by keyboard, and nothing comes from elsewhere', async () => {
    const [first, second] = [await ask({ table: 'a' }), await ask({ table: 'b' })];
    const page = await newPage();
    const urls: string[] = [];
    const faults: string[] = [];
    page.on('request', (request) => urls.push(request.url()));
    page.on('pageerror', ({ message }) => faults.push(message));
    page.on(
      'console',
      (line) => line.type() === 'error' && !line.text().includes('401') && faults.push(line.text()),
    );
    await page.goto(replica.at('/console/'));
    await signIn(page, AGENT);
    await page.getByText("Use an operator's token,").waitFor();
    await signIn(page, ANN);
    await card(page, second).waitFor();
    await armed(page.locator('main'));

    await card(page, first).getByLabel('Reason').focus();
    for (const key of ['Enter', 'Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
    await card(page, first).getByText('Approved by ann').waitFor();
    await page.keyboard.press('Tab');
    await page.keyboard.type('Not on a Friday.');
    for (const key of ['Tab', 'Enter']) await page.keyboard.press(key);
    await card(page, second).getByText('Denied by ann').waitFor();

    expect((await agent.call('job_result', { token: first, wait: 30 })).result).toMatchObject({
      kwargs: { table: 'a', key: 'hunter2' },
    });
    expect((await agent.call('job_status', { token: second })).message).toContain('Not on a Friday.');
    expect([runs(first), runs(second)]).toEqual([1, 0]);
    await page.locator('#queues').getByText(workerName).waitFor();
    expect(urls.filter((url) => !url.startsWith(replica.at('/console')) || url.includes(ANN))).toEqual([]);
    expect([faults, await page.context().cookies()]).toEqual([[], []]);

    await Promise.all([page.waitForEvent('load'), button(page, 'Sign out').click()]);
    expect(await page.evaluate('sessionStorage.length')).toBe(0);
  });

  test('arguments are whole, and stay text, on a phone', async () => {
    const tricky = '<img src=x onerror=alert(1)>\u202e\u200b\u001b[2K\n';
    const args = {
      [tricky]: tricky,
      long: `${'x'.repeat(3000)}${' '.repeat(500)}the end`,
      rows: Array(200).fill(1),
    };
    const token = await ask(args);
    const page = await open(PHONE);
    const shown = card(page, token).locator('pre');
    const text = (await shown.textContent())!;
    expect([JSON.parse(text), text]).toEqual([args, expect.stringMatching(/^[\n -~]*$/)]);
    expect(await page.locator('main img').count()).toBe(0);
    expect(await card(page, token).textContent()).not.toContain('hunter2');
    const clipped = `[...document.querySelectorAll('html, article, article *')]
      .filter((it) => it.scrollWidth > it.clientWidth + 1 || (it.closest('article') && it.scrollHeight > it.clientHeight + 1))
      .map((it) => it.tagName)`;
    expect(await page.evaluate(clipped)).toEqual([]);
  });

  test('a refresh moves no button, and keeps a half-typed reason', async () => {
    const [first, second] = [await ask({ n: 1 }), await ask({ n: 2 })];
    const page = await open();
    const approve = button(card(page, second), 'Approve');
    await card(page, second).getByLabel('Reason').fill('Half a th');
    await approve.hover();
    const place = await approve.boundingBox();

    await consoleApi(replica, `jobs/${first}/deny`, {});
    const third = await ask({ n: 3 });
    await card(page, first).getByText('Denied by ann').waitFor();
    await card(page, third).waitFor();
    await page.keyboard.type('ought');
    expect(await approve.boundingBox()).toEqual(place);
    expect(await card(page, second).getByLabel('Reason').inputValue()).toBe('Half a thought');
  });

  test('what would land under the pointer, or move the focus, waits to be asked for', async () => {
    await agent.call('value', { kind: 'none' });
    const page = await open(PHONE);
    const row = (await page.locator('.row').first().elementHandle())!;
    const place = await row.boundingBox();
    const tokens = [];
    for (const engage of [() => row.hover(), () => row.focus().then(() => page.mouse.move(0, 0))]) {
      await engage();
      tokens.push(await ask({}));
      await page.getByText(`${tokens.length} waiting`).waitFor();
      await button(page, 'Show new').waitFor();
      expect([await row.boundingBox(), await page.getByRole('article').count()]).toEqual([place, 0]);
    }
    await button(page, 'Show more').click();
    await card(page, tokens[1]!).waitFor();
  });

  test('a job shows live progress, its timeline, and its result or error, and can be cancelled', async () => {
    const gate = newGate();
    await agent.call('value', { kind: 'big_int' });
    await agent.call('fail', { kind: 'value' });
    const { token } = await agent.call('gate', { name: gate.name });
    const page = await open();
    const dialog = page.getByRole('dialog');
    for (const [row, text] of [
      [/big_int/, '1915883588174806058'],
      [/^fail/, 'ValueError: bad input'],
    ] as const) {
      await button(page, row).click();
      await dialog.getByText(text).first().waitFor();
      await page.keyboard.press('Escape');
    }
    await gate.progress({ percent: 40 });
    await button(page, /Running 40%/).click();
    await gate.progress({ percent: 70 });
    await dialog.getByText('Running 70%').waitFor();
    await button(dialog, 'Cancel job').click();
    await dialog.getByText('ended', { exact: true }).waitFor();
    expect(await dialog.locator('li strong').allTextContents()).toEqual([
      'asked for',
      'sent',
      'started',
      'cancel requested',
      'ended',
    ]);
    expect((await agent.call('job_status', { token })).status).toBe('CANCELLED');
  });

  test('many requests and jobs come by pages, and a hidden page asks nothing', async () => {
    const tokens = await Promise.all(Array.from({ length: 23 }, (_, n) => ask({ n })));
    const page = await newPage();
    await page.clock.install();
    await page.goto(replica.at('/console'));
    await signIn(page, ANN);
    await button(page, 'Show more').click();
    for (const token of tokens) await card(page, token).waitFor();
    await button(page, 'Older').click();
    await until(() => button(page, 'Newer').isEnabled());
    expect(await button(page, /Needs approval/).count()).toBe(3);

    const hide = (hidden: boolean) =>
      page.evaluate(`Object.defineProperty(document, 'hidden', { value: ${hidden}, configurable: true });
        document.dispatchEvent(new Event('visibilitychange'))`);
    await hide(true);
    await page.evaluate('window.asked = 0; window.fetch = () => Promise.reject(window.asked++); 0');
    await page.clock.runFor(60_000);
    expect(await page.evaluate('asked')).toBe(0);
    await hide(false);
    await page.getByText('What is shown may be out of date.').waitFor();
  });

  test('another site can neither frame it nor call it, even with the token', async () => {
    const token = await ask({});
    const site = createServer((_, response) =>
      response
        .setHeader('content-type', 'text/html')
        .end(`<iframe src="${replica.at('/console')}"></iframe>`),
    );
    const page = await newPage();
    await page.goto(await listenOnLoopback(site));
    expect(await page.frames()[1]!.locator('#sign-in').count()).toBe(0);
    const init = JSON.stringify({ method: 'POST', headers: { authorization: `Bearer ${ANN}` }, body: '{}' });
    const call = `fetch('${replica.at(`/console/api/jobs/${token}/approve`)}', ${init}).then(() => 'read', () => 'blocked')`;
    expect(await page.evaluate(call)).toBe('blocked');
    expect((await agent.call('job_status', { token })).approval).toBe('waiting');
  });
});
