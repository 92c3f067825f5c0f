import type { JSONRPCNotification, JSONRPCRequest } from '@modelcontextprotocol/server';

/**
 * The part of a `subscriptions/listen` request that the SDK leaves out: it drops task ids, and does not
 * know whose resource is whose. A transport lets the SDK acknowledge, and passes that through here.
 */
export interface Subscription {
  /** The acknowledgement to send in place of the SDK's. */
  acknowledgement: JSONRPCNotification;
  /** Nothing is honoured, so nothing will ever be sent. */
  empty: boolean;
  /** Sends the current states, and then each change. Returns the way to stop. */
  start(send: (notification: JSONRPCNotification) => void): () => void;
}

/** @throws ProtocolError, to be sent as the answer to the request. */
export type Subscribe = (
  request: JSONRPCRequest,
  acknowledgement: JSONRPCNotification,
) => Promise<Subscription>;

export const LISTEN = 'subscriptions/listen';
export const ACKNOWLEDGED = 'notifications/subscriptions/acknowledged';
