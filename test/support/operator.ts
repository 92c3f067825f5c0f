import type { Replica } from './http.js';

/** The bearer tokens of an operator named ann, and of an agent. */
export const [ANN, AGENT] = ['token-of-ann-the-operator', 'token-of-the-agent'];
export const HTTP = { auth: { tokens: { agent: AGENT } }, operators: { ann: ANN } };

/** One request to the console's API. With a `body` it is a POST. */
export async function consoleApi({ at }: Pick<Replica, 'at'>, path: string, body?: unknown, token = ANN) {
  const response = await fetch(at(`/console/api/${path}`), {
    headers: { authorization: `Bearer ${token}` },
    ...(body !== undefined && { method: 'POST', body: JSON.stringify(body) }),
  });
  return { status: response.status, body: JSON.parse(await response.text()) };
}
