/** What the admin listener sends. */
export interface Answer {
  readonly status: number;
  readonly reason?: string | undefined;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string | Uint8Array;
}

export const json = (status: number, value: unknown, headers: Answer['headers'] = {}): Answer => ({
  status,
  headers: { 'Content-Type': 'application/json', ...headers },
  body: `${JSON.stringify(value)}\n`,
});

/** The gateway's own refusal. Unlike a device's, it has no `C509-Code` header. */
export const refusal = (status: number, error: string, message: string, headers?: Answer['headers']): Answer =>
  json(status, { error, message }, headers);
