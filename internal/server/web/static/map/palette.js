// The style sheet's colours, for a canvas.

const names = ['map', 'land', 'link', 'node', 'node-edge', 'ink', 'muted', 'accent', 'good', 'warn', 'bad', 'traffic', 'spark'];
const copyColours = 8;

export const palette = {};

/** The colour of one copy of a flow, for a style sheet. */
export const copyTint = (copy) => `var(--copy-${copy % copyColours})`;

export const copyColour = (copy) => palette[`copy-${copy % copyColours}`];

/** A custom property keeps light-dark() unresolved, so each passes through an element's colour. */
export function readPalette() {
  const probe = document.body.appendChild(document.createElement('span'));
  for (const name of [...names, ...Array.from({ length: copyColours }, (_, i) => `copy-${i}`)]) {
    probe.style.color = `var(--${name})`;
    palette[name] = getComputedStyle(probe).color;
  }
  palette.font = getComputedStyle(probe).fontFamily;
  probe.remove();
}
