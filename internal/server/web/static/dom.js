// Builds and updates elements. Strings only ever become text nodes.

const svgNamespace = 'http://www.w3.org/2000/svg';
const handlers = ['onclick', 'oninput', 'onchange', 'onsubmit', 'onkeydown', 'onpointerdown'];

export const $ = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((c) => c !== null && c !== undefined && c !== false && c !== '');

/** h('button.primary', {onclick}, 'Save') makes an element. The properties may be left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const element = document.createElement(tag);
  const props = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(props)) {
    if (name === 'class') classes.push(...present([value]));
    else if (name === 'tint') element.style.setProperty('--tint', value);
    else if (handlers.includes(name)) element[name] = value;
    else if (name.startsWith('aria-') && typeof value === 'boolean') element.setAttribute(name, value);
    else if (value !== false && value !== undefined && value !== null) element.setAttribute(name, value === true ? '' : value);
  }
  if (classes.length) element.className = classes.join(' ');
  for (const child of present(children)) element.append(child);
  return element;
}

export function icon(name) {
  const svg = document.createElementNS(svgNamespace, 'svg');
  const use = document.createElementNS(svgNamespace, 'use');
  svg.setAttribute('class', 'icon');
  svg.setAttribute('aria-hidden', 'true');
  use.setAttribute('href', `static/icons.svg#${name}`);
  svg.append(use);
  return svg;
}

export const iconButton = (name, label, onclick, props = {}) =>
  h('button.bare.square', { type: 'button', title: label, 'aria-label': label, onclick, ...props }, icon(name));

export const options = (pairs, chosen) => pairs.map(([value, text]) => h('option', { value, selected: value === chosen }, text));

/**
 * Makes parent's children like those given, by changing as little as it can, so
 * that a live update disturbs no focus, selection, scrolling or half-made click.
 */
export function render(parent, ...children) {
  const wanted = present(children).map((c) => (c instanceof Node ? c : document.createTextNode(c)));
  const ids = new Set(wanted.map((node) => node.id));
  for (const old of [...parent.children]) if (old.id && !ids.has(old.id)) old.remove();
  wanted.forEach((node, i) => {
    // An element with an id stays, whatever has gone from before it.
    const kept = node.id && [...parent.children].find((child) => child.id === node.id);
    while (kept && parent.childNodes[i] !== kept) parent.childNodes[i].remove();
    const old = parent.childNodes[i];
    if (old?.nodeName === node.nodeName && old.id === node.id) morph(old, node);
    else if (old && !old.id) old.replaceWith(node);
    else parent.insertBefore(node, old ?? null);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function morph(old, node) {
  if (!(node instanceof Element)) {
    if (old.data !== node.data) old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (name !== 'open' && !node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) {
    // The page's policy refuses the style attribute, but not the style object.
    if (name === 'style') old.style.setProperty('--tint', node.style.getPropertyValue('--tint'));
    else if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of handlers) if (old[name] !== node[name]) old[name] = node[name];
  const { value, checked } = node;
  render(old, [...node.childNodes]);
  if (old.matches('select, input[value]') && old.value !== value) old.value = value;
  if (old.matches('input')) old.checked = checked;
}
