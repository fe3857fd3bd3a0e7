import { defaultLimits, escapeText } from 'cose-c509';
import { readItems } from './read.js';
import { holdsPrivateKey } from './secrets.js';
import { count } from './text.js';

const EMPTIED = 'The text held a private key, so the box was emptied.';

async function itemsOfFile(file) {
  const place = escapeText(file.name);
  const unread = (reason) => [{ kind: 'damaged', reason, place }];
  if (file.size > defaultLimits.fileBytes)
    return unread(`It is larger than ${count(defaultLimits.fileBytes, 'byte')}.`);
  return file.arrayBuffer().then(
    (buffer) => readItems(new Uint8Array(buffer), place),
    (error) => unread(error.message),
  );
}

/** A box with its buttons. Whatever is pasted, dropped or opened takes the place of what it held. */
export class Source {
  /** A promise of the items, which is replaced at once, so that a slow file cannot overtake what came after it. */
  items = Promise.resolve([]);
  notice = '';
  #box;
  #onChange;

  /** `onChange` is told whether to bring the answer into view, which would disturb somebody who is typing. */
  constructor(root, onChange) {
    this.#box = root.querySelector('textarea');
    this.#onChange = onChange;
    const picker = root.querySelector('[type=file]');
    let pending;
    this.#box.addEventListener('input', () => {
      // Text of several lines may arrive as several events. It is judged whole, and before it is painted.
      cancelAnimationFrame(pending);
      pending = requestAnimationFrame(() => this.#readBox(false));
    });
    picker.addEventListener('change', () => {
      this.takeFiles([...picker.files]);
      picker.value = '';
    });
    root.querySelector('.open').addEventListener('click', () => picker.click());
    root.querySelector('.clear').addEventListener('click', () => {
      this.#box.value = '';
      this.#readBox(false);
    });
  }

  /** What was pasted or dropped. */
  takeTransfer(transfer) {
    if (transfer.files.length > 0) return this.takeFiles([...transfer.files]);
    const text = transfer.getData('text/plain');
    if (text === '') return;
    this.#box.value = text;
    this.#readBox(true);
  }

  takeFiles(files) {
    this.takeItems(Promise.all(files.map(itemsOfFile)).then((lists) => lists.flat()));
  }

  takeItems(items, notice = '') {
    this.#box.value = '';
    this.#set(items, notice, true);
  }

  #readBox(reveal) {
    const text = this.#box.value.trim();
    const items = text === '' ? [] : readItems(text);
    const isSecret = items.some(({ kind }) => kind === 'private-key') || holdsPrivateKey(text);
    if (isSecret) this.#box.value = '';
    this.#set(items, isSecret ? EMPTIED : '', reveal);
  }

  #set(items, notice, reveal) {
    this.items = Promise.resolve(items);
    this.notice = notice;
    this.#onChange(reveal);
  }
}
