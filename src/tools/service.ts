import type { ToolRegistry } from './registry.js';
import type { RenderContext } from './replies/render.js';
import type { CallContext } from './strategy.js';

/** What all connections to one server share. */
export interface Service extends RenderContext, Pick<CallContext, 'limits' | 'holds'> {
  name: string;
  registry: ToolRegistry;
  maxWait: number;
  /** Replies are sized for a client that cuts long ones. False if `max_result_chars` is set. */
  sizesRepliesForClient: boolean;
}
