// Reads again and again what no event tells of.

import { dropStream } from './live.js';
import { state } from './state.js';

const settleTime = 120;

/**
 * Calls read for as long as the page is open and visible. The longer a reading takes, the longer the pause after it.
 * Returns a function that ends the pause, once the user has stopped scrolling or typing.
 */
export function poll(read) {
  let [wake, timer] = [];
  (async () => {
    for (;;) {
      const woken = new Promise((resolve) => (wake = resolve));
      const start = performance.now();
      if (state.connection === 'live' && !document.hidden) await read().catch(dropStream);
      const pause = Math.min(10000, Math.max(1000, 6 * (performance.now() - start)));
      await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, pause))]);
    }
  })();
  return () => {
    clearTimeout(timer);
    timer = setTimeout(() => wake(), settleTime);
  };
}
