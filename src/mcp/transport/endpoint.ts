import type { OrdinaryCall } from '../fast-path/parse.js';
import type {
  JSONRPCMessage,
  JSONRPCNotification,
  JSONRPCRequest,
  Server,
} from '@modelcontextprotocol/server';

/** Resolves when the connection can take more, or is gone. */
export type Send = (notification: JSONRPCNotification) => Promise<void>;

/** The way back to the client, for one request. */
export interface Channel {
  header(name: string): unknown;
  notify: Send;
  /** With no message if the client has given up. */
  answer(message: JSONRPCMessage | undefined): void;
}

export interface Droppable {
  /** The connection is gone. */
  drop(): void;
}

/** What a transport needs of the server, for one caller. A function that starts something returns its stop. */
export interface Endpoint {
  createSession(era: 'legacy' | 'modern'): Server;
  /** Answers without a session, if it can. */
  express(call: OrdinaryCall, channel: Channel): Droppable | undefined;
  /** A lasting connection has ended. */
  disconnected(): void;
  /** The client has given up on a request. Resolves once a repeat of it would get the same job. */
  cancelled(id: unknown, reason: unknown): Promise<void>;
  subscribe: Subscribe;
  /** The 2025 task notifications of a client that has no lasting connection. */
  streamTasks(send: Send): () => void;
  onToolsChanged(listener: () => void): () => void;
}

/** What a transport gives back. */
export interface Serving {
  /** Resolves when the client has gone, or after `close`. */
  ended: Promise<void>;
  close(): Promise<void>;
}

/**
 * The part of a `subscriptions/listen` request that the SDK leaves out: it drops task ids, and does not
 * know whose resource is whose. A transport lets the SDK acknowledge, and passes that through here.
 */
export interface Subscription {
  /** The acknowledgement to send in place of the SDK's. */
  acknowledgement: JSONRPCNotification;
  toolsListChanged: boolean;
  /** Nothing is honoured, so nothing will ever be sent. */
  empty: boolean;
  /** Sends the current states, and then each change. Returns the way to stop. */
  start(send: Send): () => void;
}

/** @throws ProtocolError, to be sent as the answer to the request. */
export type Subscribe = (
  request: JSONRPCRequest,
  acknowledgement: JSONRPCNotification,
) => Promise<Subscription>;

export const CANCELLED = 'notifications/cancelled';
export const LISTEN = 'subscriptions/listen';
export const ACKNOWLEDGED = 'notifications/subscriptions/acknowledged';
