import {
  SUBSCRIPTION_ID_META_KEY,
  type JSONRPCMessage,
  type JSONRPCNotification,
  type JSONRPCRequest,
  type ProtocolError,
  type RequestId,
  type Transport,
} from '@modelcontextprotocol/server';
import { ACKNOWLEDGED, CANCELLED, LISTEN, type Endpoint } from './endpoint.js';

export function jsonRpcError(id: RequestId, { code, message, data }: ProtocolError): JSONRPCMessage {
  return { jsonrpc: '2.0', id, error: { code, message, data } };
}

/** Wraps a connection, so that the subscriptions that the SDK acknowledges on it also carry job events. */
export function withSubscriptions(wire: Transport, endpoint: Endpoint, onClosed: () => void): Transport {
  const listens = new Map<unknown, { request: JSONRPCRequest; stop?: () => void }>();

  function end(id: unknown): void {
    listens.get(id)?.stop?.();
    listens.delete(id);
  }

  async function acknowledge(message: JSONRPCNotification): Promise<void> {
    const listen = listens.get(message.params?._meta?.[SUBSCRIPTION_ID_META_KEY]);
    if (!listen) return;
    const { id } = listen.request;
    try {
      const subscription = await endpoint.subscribe(listen.request, message);
      await wire.send(subscription.acknowledgement);
      if (listens.has(id)) listen.stop = subscription.start((event) => wire.send(event).catch(() => {}));
    } catch (error) {
      // The SDK has counted this subscription as open, and forgets it only when told so by the client.
      wire.onmessage?.({ jsonrpc: '2.0', method: CANCELLED, params: { requestId: id } });
      await wire.send(jsonRpcError(id, error as ProtocolError));
    }
  }

  const wrapped: Transport = {
    start: () => wire.start(),
    close: () => wire.close(),
    send(message, options) {
      if (!('method' in message)) end(message.id);
      else if (message.method === ACKNOWLEDGED) return acknowledge(message);
      return wire.send(message, options);
    },
  };
  wire.onmessage = (message, extra) => {
    if ('method' in message && message.method === CANCELLED) {
      end(message.params?.requestId);
      void endpoint.cancelled(message.params?.requestId, message.params?.reason);
    }
    if ('method' in message && 'id' in message && message.method === LISTEN) {
      end(message.id);
      listens.set(message.id, { request: message });
    }
    wrapped.onmessage?.(message, extra);
  };
  wire.onerror = (error) => wrapped.onerror?.(error);
  wire.onclose = () => {
    for (const id of listens.keys()) end(id);
    wrapped.onclose?.();
    onClosed();
  };
  return wrapped;
}
