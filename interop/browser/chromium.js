import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

export const OFFLINE = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

/** The program that an environment variable names, or the one on PATH. */
export function findProgram(name, variable) {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, name));
  const path = process.env[variable] ?? onPath.find(existsSync);
  if (path === undefined) throw new Error(`Install ${name}, or set ${variable} to its path`);
  return path;
}

export const launchChromium = () =>
  chromium.launch({ executablePath: findProgram('chromium', 'CHROMIUM'), args: OFFLINE });

/** A page, with every URL that it asks for and every error that it reports. */
export async function openPage(browser, options) {
  const page = await browser.newPage({ offline: true, ...options });
  const [requests, errors] = [[], []];
  page.on('request', (request) => requests.push(request.url()));
  page.on('pageerror', (error) => errors.push(error.message));
  page.on('console', (message) => message.type() === 'error' && errors.push(message.text()));
  return { page, requests, errors };
}
