// In their own file, so that the CLI can list these names without loading the rest of config/.
export const HOSTS = [
  'claude-code',
  'claude-desktop',
  'cursor',
  'vscode',
  'codex',
  'gemini-cli',
  'opencode',
] as const;
export const FRAMEWORKS = [
  'openai-agents',
  'pydantic-ai',
  'langchain',
  'google-genai',
  'fastmcp',
  'vercel-ai',
] as const;

export type HostName = (typeof HOSTS)[number];
export type Framework = (typeof FRAMEWORKS)[number];
