import { existsSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { vi } from 'vitest';
import { BROWSERS } from './browsers.js';
import { ROOT } from './bundles.js';

export const DESKTOP = { width: 1280, height: 900 };
export const urlOf = (file) => pathToFileURL(join(ROOT, 'examples/viewer', file)).href;

/** The viewer in a browser, with what a user can do to it. Each action waits for its answer. */
export async function openViewer(name) {
  const folder = mkdtempSync(join(tmpdir(), 'c509-viewer-'));
  const browser = await BROWSERS[name](folder);
  const [page] = await browser.pages();
  const [requests, errors] = [[], []];
  page.on('request', (request) => requests.push(request.url()));
  page.on('pageerror', (error) => errors.push(error.message));
  page.on('console', (message) => message.type() === 'error' && errors.push(message.text()));

  const settled = () =>
    page.evaluate(async () => {
      do await new Promise(requestAnimationFrame);
      while (document.getElementById('answer').ariaBusy !== 'false');
    });
  const acting =
    (action) =>
    async (...values) => {
      await action(...values);
      await settled();
    };
  async function shortcut(key) {
    await page.keyboard.down('Control');
    await page.keyboard.press(key);
    await page.keyboard.up('Control');
  }
  const click = acting(async (text, within = 'body') => {
    const node = await page.evaluateHandle(
      (label, root) =>
        [...document.querySelectorAll(`${root} :is(button, summary)`)].find((each) =>
          each.textContent.startsWith(label),
        ),
      text,
      within,
    );
    await node.click();
  });
  const reload = acting(() => page.goto(urlOf('index.html')));
  await page.setViewport(DESKTOP);
  await reload();

  return {
    page,
    requests,
    errors,
    click,
    reload,
    texts: (selector) =>
      page.evaluate((each) => [...document.querySelectorAll(each)].map((node) => node.textContent), selector),
    boxes: (selector) =>
      page.evaluate(
        (each) =>
          [...document.querySelectorAll(each)]
            .filter((node) => node.checkVisibility())
            .map((node) => node.getBoundingClientRect().toJSON()),
        selector,
      ),
    value: (selector = '#input-text') => page.evaluate((each) => document.querySelector(each).value, selector),
    choose: acting((revision) => page.select('#revision', revision)),
    type: acting((text) => page.type('#input-text', text)),
    pasteClipboard: acting(() => shortcut('v')),

    /** Through the browser's own clipboard and keys. Bytes are pasted as hex. */
    paste: acting(async (input, selector = '#input-text') => {
      const text = typeof input === 'string' ? input : Buffer.from(input).toString('hex');
      await page.evaluate(
        (content, target) => {
          const copy = (event) => {
            event.clipboardData.setData('text/plain', content);
            event.preventDefault();
          };
          document.addEventListener('copy', copy, { once: true });
          document.activeElement.blur();
          document.querySelector(target).focus();
        },
        text,
        selector,
      );
      await shortcut('c');
      await shortcut('v');
    }),

    /** `files` has the content of each by its name. */
    drop: acting((files, selector = 'h1') =>
      page.evaluate(
        (list, target) => {
          const dataTransfer = new DataTransfer();
          for (const [file, base64] of list) {
            dataTransfer.items.add(new File([Uint8Array.from(atob(base64), (each) => each.charCodeAt(0))], file));
          }
          document
            .querySelector(target)
            .dispatchEvent(new DragEvent('drop', { dataTransfer, bubbles: true, cancelable: true }));
        },
        Object.entries(files).map(([file, content]) => [file, Buffer.from(content).toString('base64')]),
        selector,
      ),
    ),

    open: acting(async (files) => {
      for (const [file, content] of Object.entries(files)) writeFileSync(join(folder, file), content);
      await (await page.$('#input [type=file]')).uploadFile(...Object.keys(files).map((file) => join(folder, file)));
    }),

    async saved(file) {
      const path = join(folder, file);
      await vi.waitUntil(() => existsSync(path) && statSync(path).size > 0, { timeout: 20_000 });
      return new Uint8Array(readFileSync(path));
    },

    async close() {
      await browser.close();
      rmSync(folder, { recursive: true });
    },
  };
}
