// Greedy up to the last "@", because a raw "@", "/" or "#" in a password is a common mistake.
const URL_PASSWORD = /(:\/\/[^\s:/"]*:)[^\s"]*@/g;
const QUERY_PASSWORD = /([?&;][a-z_]{0,20}(?:password|passwd|pwd|secret)=)[^\s&;"\\]*/gi;

/** Hides the password of every URL in a text. */
export function redact(text: string): string {
  return text.replace(URL_PASSWORD, '$1***@').replace(QUERY_PASSWORD, '$1***');
}
