// Light or dark: the system's choice, until the user makes another.

import { $, iconButton, render } from './dom.js';
import { stored } from './storage.js';

const choice = stored('localStorage', 'yesno-theme');
const system = matchMedia('(prefers-color-scheme: dark)');
const systemTheme = () => (system.matches ? 'dark' : 'light');

export function startTheme(onChange = () => {}) {
  const apply = () => {
    const theme = choice.get() || systemTheme();
    const other = theme === 'dark' ? 'light' : 'dark';
    document.documentElement.dataset.theme = theme;
    render($('theme'), iconButton(other, `Use the ${other} theme`, () => {
      choice.set(other === systemTheme() ? '' : other);
      apply();
    }));
    onChange();
  };
  system.addEventListener('change', apply);
  apply();
}
