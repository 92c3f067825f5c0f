/** What `work` gives, once the resource is closed. */
export async function closeAfter<T>(resource: { close(): Promise<void> }, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } finally {
    await resource.close();
  }
}
