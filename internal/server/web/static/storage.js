// Keeps a setting in the browser's storage, or in memory where that is turned off.

export function stored(area, key) {
  let value = '';
  try {
    value = window[area].getItem(key) ?? '';
  } catch {
    // Storage is turned off, so the value is kept in memory only.
  }
  return {
    get: () => value,
    set(next) {
      value = next;
      try {
        if (next) window[area].setItem(key, next);
        else window[area].removeItem(key);
      } catch {
        // Storage is turned off, so the value is kept in memory only.
      }
    },
  };
}
