import { BaseSequencer } from 'vitest/node';

/** Starts each project with the files that match, so that none ends the run alone. A fresh clone has no timings. */
export const longFirst = (pattern) =>
  class extends BaseSequencer {
    async sort(files) {
      const isLong = ({ moduleId }) => Number(pattern.test(moduleId));
      const sorted = await super.sort(files);
      return sorted.sort((a, b) => a.project.name.localeCompare(b.project.name) || isLong(b) - isLong(a));
    }
  };
