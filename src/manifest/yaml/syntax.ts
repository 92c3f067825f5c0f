import { parseDocument, type Document, type ErrorCode } from 'yaml';
import type { Diagnostic } from './report.js';

const QUOTE = 'put the value in quotes';
const INVALID = `this is not valid YAML or JSON; if it is part of a value, ${QUOTE}`;
const NESTING = `check the indentation here and on the line before; if a value contains ": ", ${QUOTE}`;

// The parser's own messages can quote the source, which may hold a password.
const MESSAGES: Partial<Record<ErrorCode, string>> = {
  BAD_DQ_ESCAPE: 'unknown escape in double quotes; double the backslash or use single quotes',
  BAD_INDENT: 'wrong indentation, or a bracket above is not closed',
  BAD_SCALAR_START: `a value cannot start with this character; ${QUOTE}`,
  BLOCK_AS_IMPLICIT_KEY: NESTING,
  BLOCK_IN_FLOW: 'a comma or a closing bracket is missing',
  MISSING_CHAR: 'something is missing here: a closing quote or bracket, a comma, a colon or a space',
  MULTILINE_IMPLICIT_KEY: 'a key needs a colon and a space after it; also check the indentation',
  MULTIPLE_DOCS: 'a second YAML document starts here; a manifest is one document, so remove the "---"',
  RESOURCE_EXHAUSTION: 'this is nested too deeply',
  TAB_AS_INDENT: 'YAML does not allow tabs as indentation; use spaces',
  TAG_RESOLVE_FAILED: `a value that starts with "!" is a YAML tag, which is not supported; ${QUOTE}, or write \${NAME} for a variable`,
};

/** Common causes that can be recognized in the offending line, where the parser reports only a symptom. */
const LINE_MESSAGES: [RegExp, string][] = [
  [/^ *\u00a0|:\u00a0/, 'this line has a no-break space, as text from a web page may; use plain spaces'],
  [/^\s*```/, 'this is a Markdown fence; remove both fences'],
  [/^\s*\/[/*]/, 'a comment starts with "#"'],
  [/[{[](?:.*[:,])? *\$\{/, 'inside { } or [ ], a value with ${NAME} must be in quotes'],
];

/** Parses YAML 1.2, which includes JSON. Keeps only the first error of each line. */
export function parseYaml(text: string): { document: Document.Parsed; diagnostics: Diagnostic[] } {
  const document = parseDocument(text, {
    schema: 'core',
    resolveKnownTags: false,
    intAsBigInt: true,
    prettyErrors: false,
    // `buildTree` handles merge keys and duplicate keys, so that it can report their positions.
    merge: false,
    uniqueKeys: false,
  });
  const errors = [
    ...document.errors,
    ...document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED'),
  ];
  // One tab causes indentation errors in all later lines, so report only the tabs.
  const tabs = errors.filter(({ code }) => code === 'TAB_AS_INDENT');
  const diagnostics = new Map<number, Diagnostic>();
  for (const { code, pos } of tabs.length > 0 ? tabs : errors) {
    const [offset] = pos;
    const start = offset === 0 ? 0 : text.lastIndexOf('\n', offset - 1) + 1;
    const end = text.indexOf('\n', offset);
    const line = text.slice(start, end === -1 ? undefined : end);
    const message = LINE_MESSAGES.find(([pattern]) => pattern.test(line))?.[1] ?? MESSAGES[code] ?? INVALID;
    if (!diagnostics.has(start)) diagnostics.set(start, { offset, message });
  }
  return { document, diagnostics: [...diagnostics.values()] };
}
