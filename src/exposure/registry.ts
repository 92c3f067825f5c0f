import { McpCeleryError } from '../common/errors.js';
import type { AsyncToolDef } from '../jobs/tool.js';
import type { ExposureStrategy, GeneratedTool } from './strategy.js';

const SAFE_NAME = /^[A-Za-z0-9_-]{1,64}$/;

/** The tasks of a server, and the MCP tools that stand for them. */
export class ToolRegistry {
  /** Some tool can be answered with an MCP task. */
  hasTasks = false;
  /** Some strategy asks for changes to be pushed. */
  notifications = false;
  private readonly definitions = new Map<string, AsyncToolDef>();
  /** By lower-case name, since some hosts do not tell `Report` from `report`. */
  private readonly generated = new Map<string, { tool: GeneratedTool; source: string }>();
  private readonly strategies = new Set<ExposureStrategy>();

  /** Adds a task's tools. @throws McpCeleryError if a name is taken. */
  register(definition: AsyncToolDef, strategy: ExposureStrategy): void {
    if (this.definitions.has(definition.name)) {
      throw new McpCeleryError(
        `The name ${definition.name} is already registered. Rename one of the two tools.`,
      );
    }
    const shared = (strategy.sharedTools ?? []).filter((tool) => this.tool(tool.name) !== tool);
    this.addAll(shared, 'the shared job tools');
    const tools = strategy.generateTools(definition);
    this.addAll(tools, `the tool ${definition.name}`);
    this.hasTasks ||= tools.some((tool) => tool.task);
    this.notifications ||= strategy.notifications ?? false;
    this.definitions.set(definition.name, definition);
    // Instructions say how to wait, which is no use for a task whose outcome is never known.
    if (!definition.ignoreResult) this.strategies.add(strategy);
  }

  /** Adds an ordinary MCP tool. */
  add(tool: GeneratedTool): void {
    this.addAll([tool], `the tool ${tool.name}`);
  }

  get(name: string): AsyncToolDef | undefined {
    return this.definitions.get(name);
  }

  list(): AsyncToolDef[] {
    return [...this.definitions.values()];
  }

  /** The MCP tool of this exact name. */
  tool(name: string): GeneratedTool | undefined {
    const tool = this.generated.get(name.toLowerCase())?.tool;
    return tool?.name === name ? tool : undefined;
  }

  tools(): GeneratedTool[] {
    return [...this.generated.values()].map(({ tool }) => tool);
  }

  instructions(): string {
    return [...new Set([...this.strategies].flatMap((strategy) => strategy.instructions ?? []))].join('\n');
  }

  private addAll(tools: GeneratedTool[], source: string): void {
    for (const { name } of tools) {
      if (!SAFE_NAME.test(name)) {
        throw new McpCeleryError(
          `"${name}" is not a safe tool name. Use up to 64 letters, digits, "_" and "-".`,
        );
      }
      const taken = this.generated.get(name.toLowerCase());
      if (taken) {
        throw new McpCeleryError(
          `The MCP tool ${name} collides with ${taken.tool.name}, from ${taken.source}. Rename one of them.`,
        );
      }
    }
    for (const tool of tools) this.generated.set(tool.name.toLowerCase(), { tool, source });
  }
}
