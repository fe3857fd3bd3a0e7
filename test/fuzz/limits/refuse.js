// Runs the cases past the named limits, or past all. Prints a line of JSON for each, with its CPU time.
import { excess } from './excess.js';

const named = process.argv.slice(2);
for (const limit of named.length > 0 ? named : Object.keys(excess)) {
  for (const [shape, prepare] of Object.entries(excess[limit])) {
    const parse = await prepare();
    const start = process.cpuUsage();
    let error;
    try {
      await parse();
    } catch (thrown) {
      error = thrown;
    }
    const { user, system } = process.cpuUsage(start);
    console.log(
      JSON.stringify({
        limit,
        shape,
        code: error?.code,
        message: error?.message,
        milliseconds: (user + system) / 1000,
      }),
    );
  }
}
