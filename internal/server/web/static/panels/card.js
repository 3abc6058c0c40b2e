// The card of the switch, link, host or group that was picked, or of the links' protection.

import { linkState, mayPlay, toggleLink } from '../demo.js';
import { $, h, iconButton, render } from '../dom.js';
import { newFlow, toggleHost } from '../flows.js';
import { locate, nodeOf } from '../locate.js';
import { portKey } from '../network.js';
import { protectionOf, wayRound } from '../protection.js';
import { mayChange, state, update } from '../state.js';
import { count, few, hostVLANs, noPosition, number, rate, sentence } from '../words.js';
import { groupDetails } from './group.js';
import { badge, capped, facts, problem, warning } from './parts.js';
import { protectionDetails } from './protection.js';

const maxRows = 200;

export function closeCard() {
  if ($('card').contains(document.activeElement)) $(state.table ? 'rows' : 'map').focus();
  update({ picked: null });
}

const head = (title, status) => h('div.row', h('h2.grow.title', title), status && badge(status), iconButton('close', 'Close', closeCard));

function hostButton({ name }) {
  const spec = state.draft?.spec;
  if (!spec) return mayChange() && h('button.small', { 'aria-label': `New flow from ${name}`, onclick: () => newFlow(name) }, 'New flow');
  const chosen = spec.source === name || spec.receivers.includes(name);
  return h('button.small', { 'aria-label': `${chosen ? 'Remove' : 'Add'} ${name}`, onclick: () => toggleHost(name) }, chosen ? 'Remove' : 'Add');
}

function cutButton(link, props, suffix = '') {
  const verb = linkState(link) === 'cut' ? 'Restore' : 'Cut';
  return mayPlay() && h('button', { 'aria-label': `${verb} ${link.title}`, onclick: () => toggleLink(link), ...props }, verb + suffix);
}

const hostNotes = (host) => [problem(host.problem && `not ready: ${host.problem}`), warning(host.warning)];

function hostRow(host) {
  const title = [host.mac, ...host.addresses ?? [], ...host.groups?.map((group) => `joined ${group}`) ?? []].join('\n');
  const vlans = hostVLANs(host);
  return [
    h('li', h('span.port', host.port), h('span.grow.clip', { title }, h('bdi', host.name), h('small', host.addresses?.[0] ?? host.mac)), hostButton(host)),
    vlans && h('li.notes', h('p.muted.small', sentence(vlans))),
    (host.problem || host.warning) && h('li.notes', hostNotes(host)),
  ];
}

function linkRow(node, link) {
  const port = link.from === node ? link.a : link.b;
  return h('li', h('span.port', port.port),
    h('button.link.grow.clip', { onclick: () => update({ picked: { link: link.key } }) }, state.network.beyond(port)),
    h('span', linkState(link) !== 'up' && badge(linkState(link))),
    cutButton(link, { class: 'small' }));
}

function switchCard(node) {
  return [
    head(node.title, node.connected ? 'connected' : 'disconnected'),
    h('p.muted', node.label && [h('bdi', node.name), ' · '], node.flows ? `holds state for ${count(node.flows, 'flow')}` : 'holds state for no flow'),
    node.tunnel_address && h('p.muted', `Tunnels end at ${node.tunnel_address}`, node.tunnel_mtu && `, with an MTU of ${node.tunnel_mtu}`),
    node.unplaced && h('p.muted', sentence(`${noPosition}, so its place on the map is a guess`)),
    problem(node.problem),
    node.hosts.length > 0 && [h('h3', count(node.hosts.length, 'host')), h('ul.ports', { id: 'card-hosts' }, capped(node.hosts, maxRows, hostRow))],
    node.links.length > 0 && [h('h3', count(node.links.length, 'link')), h('ul.ports', { id: 'card-links' }, capped(node.links, maxRows, (link) => linkRow(node, link)))],
  ];
}

function hostCard(host) {
  return [
    head(host.name, host.ready ? 'ready' : 'not ready'),
    hostNotes(host),
    facts([
      ['MAC', host.mac], ['Addresses', host.addresses?.join(', ')], ['Port', host.switch && portKey(host)], ['VLANs', hostVLANs(host)],
      ['Joined', host.groups && few(host.groups, maxRows)],
    ]),
  ];
}

function linkCard(link) {
  return [
    head(link.title, linkState(link)),
    problem(link.problem && `too small: ${link.problem}`),
    facts([
      ['Ports', h('code', `${portKey(link.a)} – ${portKey(link.b)}`)],
      ['Tunnel', link.tunnel && `${link.from.tunnel_address} – ${link.to.tunnel_address}`],
      ['Length', link.distance && `${number(Math.round(link.distance))} km`],
      ['Weight', link.weight],
      [`To ${link.to.title}`, rate(state.rates.get(portKey(link.a)))],
      [`To ${link.from.title}`, rate(state.rates.get(portKey(link.b)))],
      ['Protection', protectionOf(link)],
      ['Detour', wayRound(link)],
    ]),
    warning(link.protection_problem),
    cutButton(link, { id: 'cut', class: linkState(link) !== 'cut' && 'danger' }, ' the link'),
  ];
}

/** The id and content of the card for what is picked. */
function pickedCard({ picked, network, groups }) {
  if (!picked || !network) return [];
  if (picked.protection) return ['protection-card', [head('Protection'), protectionDetails()]];
  if (picked.group) return ['group-card', groups?.byKey.has(picked.group) && [head(picked.group), groupDetails(groups.byKey.get(picked.group))]];
  const [node, link, host] = [network.byName.get(picked.switch), network.byPort.get(picked.link), network.hosts.get(picked.host)];
  return node ? ['switch-card', switchCard(node)] : link ? ['link-card', linkCard(link)] : ['host-card', host && hostCard(host)];
}

export function renderCard() {
  const card = $('card');
  const hadFocus = card.contains(document.activeElement);
  const [id, content] = pickedCard(state);
  card.hidden = !content;
  const toMap = content && state.table && nodeOf(state.picked) && h('button', { id: 'locate', onclick: () => locate(state.picked) }, 'Show on the map');
  render(card, h('div.stack.close', { id }, content, toMap));
  if (hadFocus && !card.contains(document.activeElement)) card.focus();
}
