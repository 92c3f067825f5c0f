import type { Socket } from 'node:net';

export const QUERY_SILENCE_MS = 2400;
/** A database that sleeps when idle takes a while to wake. */
export const CONNECT_SILENCE_MS = 5000;
const CHECK_MS = 200;

/** Destroys the socket if nothing arrives on it for `ms`. A large answer may take as long as it needs. */
export async function unlessSilent<T>(socket: Socket, ms: number, work: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const silence = new Promise<never>((_resolve, reject) => {
    let [received, quietMs] = [socket.bytesRead, 0];
    // Counted in ticks, so that a busy event loop is not taken for a silent server.
    timer = setInterval(() => {
      quietMs = socket.bytesRead === received ? quietMs + CHECK_MS : 0;
      received = socket.bytesRead;
      if (quietMs < ms) return;
      reject(new Error('it does not answer'));
      socket.destroy();
    }, CHECK_MS);
  });
  try {
    return await Promise.race([work, silence]);
  } finally {
    clearInterval(timer);
  }
}
