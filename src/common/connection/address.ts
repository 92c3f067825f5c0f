/** Formats `host:port`, with an IPv6 address in brackets. */
export function hostAndPort({ host = '', port }: { host?: string; port?: number }): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}
