// The count of protected links in the top bar, and the card that it opens.

import { h } from '../dom.js';
import { notableLinks } from '../protection.js';
import { state, update } from '../state.js';
import { count, number, sentence } from '../words.js';
import { capped } from './parts.js';

const maxReasons = 10;
const maxLinks = 20;

export function protectionButton({ protection, links_too_small: tooSmall }) {
  const ready = protection.protected ?? 0;
  return h('button.bare', { id: 'protection', title: 'Which links have a detour', onclick: () => update({ picked: { protection: true } }) },
    h('span', h('b', number(ready)), ready === 1 ? ' link protected' : ' links protected'),
    protection.in_use > 0 && h('span.warn', `${count(protection.in_use, 'detour')} in use`),
    tooSmall > 0 && h('span.bad', `${number(tooSmall)} too small`));
}

const linkRow = (link) => h('li', h('button.link.grow.clip', { onclick: () => update({ picked: { link: link.key } }) }, link.title));

/** Links under a heading, those with the same reason together. */
function section(id, title, links, field) {
  const groups = [...Map.groupBy(links, (link) => link[field])].sort(([, a], [, b]) => b.length - a.length);
  const group = ([reason, members]) => [reason && h('li.notes', h('p.muted.small', sentence(reason))), capped(members, maxLinks, linkRow)];
  return links.length > 0 && [h('h3', `${title}: ${number(links.length)}`), h('ul.ports', { id }, capped(groups, maxReasons, group))];
}

export function protectionDetails() {
  const { links } = state.network;
  const { inUse, tooSmall, unprotected, atRisk } = notableLinks();
  const ready = links.filter((link) => link.protection === 'protected' && !inUse.includes(link));
  return [
    h('p.muted', `${number(ready.length)} of ${count(links.length, 'link')} protected by a detour. Pick a link to see its way round.`),
    section('in-use', 'Detours in use', inUse, 'protection_problem'),
    section('too-small', 'Too small', tooSmall, 'problem'),
    section('unprotected', 'Unprotected', unprotected, 'protection_problem'),
    section('at-risk', 'Detours at risk', atRisk, 'protection_problem'),
  ];
}
