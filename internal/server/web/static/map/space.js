// Keeps labels off each other and off the marks.

const cell = 2;

/** Which cells of the picture are taken. */
export class Space {
  constructor({ width, height }) {
    this.columns = Math.ceil(width / cell);
    this.rows = Math.ceil(height / cell);
    this.taken = new Uint8Array(this.columns * this.rows);
  }

  /** Whether a box is inside the picture, and covers no cell that was taken with this weight or more. */
  free(box, weight) {
    const [left, top, right, bottom] = box.map((v) => Math.floor(v / cell));
    if (left < 0 || top < 0 || right >= this.columns || bottom >= this.rows) return false;
    for (let row = top; row <= bottom; row++) {
      for (let column = left; column <= right; column++) if (this.taken[row * this.columns + column] >= weight) return false;
    }
    return true;
  }

  take(box, margin, weight) {
    const [left, top, right, bottom] = box.map((v, i) => Math.floor((v + (i < 2 ? -margin : margin)) / cell));
    for (let row = Math.max(0, top); row <= Math.min(this.rows - 1, bottom); row++) {
      for (let column = Math.max(0, left); column <= Math.min(this.columns - 1, right); column++) {
        const i = row * this.columns + column;
        this.taken[i] = Math.max(this.taken[i], weight);
      }
    }
  }
}
