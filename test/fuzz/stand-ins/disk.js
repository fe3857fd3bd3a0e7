// What the file store takes from node:fs/promises and from its lock, for one folder in memory.

import { basename } from 'node:path';

export const disk = new Map();

export const lockDirectory = async () => async () => {};
export const mkdir = async () => {};
export const realpath = async (path) => path;
export const readdir = async () => [...disk.keys()];
export const readFile = async (path) => Buffer.from(disk.get(basename(path)));
export const rm = async (path) => disk.delete(basename(path));

export async function rename(from, to) {
  disk.set(basename(to), disk.get(basename(from)));
  disk.delete(basename(from));
}

export const open = async (path) => ({
  writeFile: async (bytes) => disk.set(basename(path), bytes),
  sync: async () => {},
  close: async () => {},
});
