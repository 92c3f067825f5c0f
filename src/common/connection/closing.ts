/** Awaits `work`, and then closes the resource whether or not `work` succeeded. */
export async function closeAfter<T>(resource: { close(): Promise<void> }, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } finally {
    await resource.close();
  }
}
