// The main map, and the controls that float over it.

import { linkState } from '../demo.js';
import { $, h, iconButton, render } from '../dom.js';
import { showView } from '../flows.js';
import { fitAll, zoomBy } from '../map/camera.js';
import { followKeys } from '../map/keys.js';
import { followPointer } from '../map/pointer.js';
import { MapView } from '../map/view.js';
import { portKey } from '../network.js';
import { protectionOf } from '../protection.js';
import { currentScene, pick } from '../scene.js';
import { state, update } from '../state.js';
import { count, hostVLANs, noPosition, rate, sentence } from '../words.js';

export const map = new MapView($('map'), () => [...document.querySelectorAll('.floating')]);

/** A title and some lines about what is pointed at. */
function describe({ node, host, link }) {
  const notes = (of) => [hostVLANs(of), of.problem, of.warning].filter(Boolean).map(sentence);
  if (host) return [host.name, ...host.addresses ?? [], ...notes(host)];
  if (node) {
    const role = node.hosts.length === 1 && map.scene.roles?.get(node.hosts[0].name);
    const hosts = node.hosts.length === 1 ? `host ${node.hosts[0].name}` : count(node.hosts.length, 'host');
    return [node.title, [node.name, hosts, role, !node.connected && 'disconnected', node.unplaced && noPosition].filter(Boolean).join(' · '), ...(node.hosts.length === 1 ? notes(node.hosts[0]) : [])];
  }
  const ways = [[link.a, link.to], [link.b, link.from]].filter(([port]) => state.rates.has(portKey(port)));
  const summary = [`${portKey(link.a)} – ${portKey(link.b)}`, linkState(link), protectionOf(link), link.problem && 'too small'];
  return [link.title, summary.filter(Boolean).join(' · '), ...ways.map(([port, to]) => `To ${to.title}: ${rate(state.rates.get(portKey(port)))}`)];
}

let pointed = {};

function showTip(target, point) {
  const { network, picked } = state;
  const tip = $('tip');
  pointed = { target, point };
  // The network may have been read again since the pointer came to rest.
  const [node, link] = [network?.byName.get(target?.node?.name), network?.byPort.get(target?.link?.key)];
  const inCard = picked && (link ? link.key === picked.link : node?.name === picked.switch);
  tip.hidden = !(node ?? link ?? target?.host) || Boolean(inCard);
  if (tip.hidden) return;
  const [title, ...lines] = describe({ node, link, host: target.host });
  render(tip, h('b', title), lines.map((line) => h('div', line)));
  tip.style.left = `${Math.max(4, Math.min(point.x + 14, map.element.clientWidth - tip.offsetWidth - 4))}px`;
  tip.style.top = `${Math.min(point.y + 16, map.element.clientHeight - tip.offsetHeight - 4)}px`;
}

followPointer(map, { onPick: pick, onHover: showTip });
followKeys(map, { onPick: pick, onCursor: (node) => render($('spoken'), describe({ node }).join(', ')) });
render($('zoom'), iconButton('plus', 'Zoom in', () => zoomBy(1.6)), iconButton('minus', 'Zoom out', () => zoomBy(1 / 1.6)), iconButton('fit', 'Show the whole network', fitAll));

/** The legend names only what is on the map. */
function legend(scene) {
  const shown = new Set([...scene.roles?.values() ?? [], ...scene.steps?.filter((step) => step.to || step.kind === 'tree').map((step) => step.kind) ?? []]);
  if (scene.vetoes?.length) shown.add('veto');
  for (const kind of ['others', 'former', 'detour', 'detoursInUse', 'unprotected', 'tooSmall']) if (scene[kind]?.length) shown.add(kind);
  if (state.rates.size) shown.add('traffic');
  if (state.network?.links.some((link) => ['down', 'cut'].includes(linkState(link)))) shown.add('down');
  if (state.network?.links.some((link) => linkState(link) === 'unknown')) shown.add('unknown');
  if (state.network?.nodes.some((node) => node.unplaced)) shown.add('unplaced');
  const names = {
    source: 'Source', receiver: 'Receiver', missed: 'Not reached', leak: 'Leak', tree: 'Tree', stray: 'Stray', loop: 'Loop', veto: 'Veto',
    others: 'Other headers', former: 'Before the repair', traffic: 'Traffic', down: 'Link down', unknown: 'Link state unknown',
    detour: 'Its detour', detoursInUse: 'Detour in use', unprotected: 'Unprotected', tooSmall: 'MTU too small', unplaced: 'Position unknown',
  };
  return Object.entries(names).filter(([kind]) => shown.has(kind)).map(([kind, name]) => h('span', h('i.mark', { class: kind }), name));
}

function notice() {
  const { notice: n, connection, trouble } = state;
  if (connection === 'lost') return h('div.toast.bad', `${sentence(trouble)} Trying again.`);
  if (!n && state.network?.nodes.length === 0) return h('div.toast', 'No switch has been added yet.');
  const dismiss = () => update({ notice: null });
  const act = () => {
    dismiss();
    n.action.run();
  };
  return n && h('div.toast', { class: n.error && 'bad' }, h('span', sentence(n.text)),
    n.action && h('button.small', { id: 'notice-action', onclick: act }, n.action.label), iconButton('close', 'Dismiss', dismiss));
}

export function renderStage() {
  const { view, network, selected, draft, table, connection } = state;
  const scene = network ? currentScene() : {};
  const tab = (name, label) => h('button', { id: `view-${name}`, 'aria-pressed': view === name, onclick: () => showView(name) }, label);
  render($('views'), tab('map', 'Tree'), tab('header', 'Header'), tab('compare', 'Compare'));
  $('views').hidden = !selected || !network || Boolean(draft ?? table);
  $('map').hidden = $('search').hidden = view === 'compare' || Boolean(table);
  $('zoom').hidden = Boolean(table);
  $('loading').hidden = Boolean(network);
  render($('loading'), { lost: 'The network could not be read.', locked: 'A token is needed to see the network.' }[connection] ?? 'Loading the network…');
  $('stage').classList.toggle('stale', connection !== 'live');
  render($('legend'), !$('map').hidden && legend(scene));
  render($('notice'), notice());
  map.show(network, scene);
  showTip(pointed.target, pointed.point);
}
