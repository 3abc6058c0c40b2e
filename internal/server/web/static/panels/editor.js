// The form of a new or changed flow. Its hosts are picked on the map or by searching.

import { h, iconButton, options } from '../dom.js';
import { changeDraft, closeDraft, isComplete, saveDraft, toggleHost } from '../flows.js';
import { state, update } from '../state.js';
import { count } from '../words.js';
import { capped, hostName, planFigures, problem } from './parts.js';

const chip = (name) => h('li.chip', hostName(name), iconButton('close', `Remove ${name}`, () => toggleHost(name)));

/** Sets keys of the spec's match or route, and leaves out what is empty. */
function set(part, values) {
  const entries = Object.entries({ ...state.draft.spec[part], ...values }).filter(([, v]) => v && v.length !== 0);
  changeDraft({ [part]: entries.length ? Object.fromEntries(entries) : undefined });
}

/** A text field shows what was typed, whatever apply makes of it, and until then the stored text. */
function typedField(label, key, placeholder, stored, apply) {
  const { typed = {} } = state.draft;
  const oninput = ({ target: { value } }) => {
    update({ draft: { ...state.draft, typed: { ...typed, [key]: value } } });
    apply(value);
  };
  return h('label.field', label, h('input', { id: `flow-${key}`, value: typed[key] ?? stored, placeholder, oninput, spellcheck: 'false', autocomplete: 'off' }));
}

/** The field for one key of the spec, or of a part of it. */
function textField(label, part, key, placeholder, parse = (text) => text.trim()) {
  const { spec } = state.draft;
  const stored = [(part ? spec[part] : spec)?.[key] ?? []].flat().join(', ');
  return typedField(label, key, placeholder, stored, (text) => {
    if (part) set(part, { [key]: parse(text) });
    else changeDraft({ [key]: parse(text) || undefined });
  });
}

function choice(label, key, pairs) {
  const onchange = ({ target }) => set('route', { [key]: target.value === pairs[0][0] ? '' : target.value });
  return h('label.field', label, h('select', { id: `flow-${key}`, onchange }, options(pairs, state.draft.spec.route?.[key])));
}

const asList = (text) => text.split(',').map((item) => item.trim()).filter(Boolean);
// Text that is not a number is sent as it is, so that the controller's error explains it.
const asNumber = (text) => (/^\d+$/.test(text.trim()) ? Number(text) : text.trim());

/** One field sets both vlan and untagged, since a match cannot have the two. As in a tag, 0 means no VLAN. */
function vlanField({ vlan, untagged } = {}) {
  return typedField('VLAN', 'vlan', 'Any; or 1 to 4094, or untagged', untagged ? 'untagged' : String(vlan ?? ''), (text) => {
    const none = /^(untagged|0+)$/i.test(text.trim());
    set('match', { untagged: none, vlan: !none && asNumber(text) });
  });
}

function moreFields(spec) {
  return h('details', h('summary', 'Match and route'), h('div.stack.close',
    textField('Destination', 'match', 'destination', 'A free multicast group'),
    h('div.pair', textField('Protocol', 'match', 'protocol', 'Any'), textField('Port', 'match', 'port', 'Any', asNumber)),
    vlanField(spec.match),
    h('div.pair',
      choice('Tree', 'tree', [['shortest', 'Shortest paths'], ['steiner', 'Steiner']]),
      choice('Metric', 'metric', [['hops', 'Hops'], ['weight', 'Weight'], ['distance', 'Distance']])),
    textField('Waypoints', 'route', 'waypoints', 'Switches, in order, with commas', asList),
    textField('Avoid switches', 'route', 'avoid_switches', '', asList),
    textField('Avoid links', 'route', 'avoid_links', 's1:2, s1--s4', asList),
    textField('Use exactly these links', 'route', 'links', '', asList),
    h('label.row', h('input', { type: 'checkbox', checked: spec.strict, onchange: ({ target }) => changeDraft({ strict: target.checked }) }), 'Refuse the flow rather than allow strays')));
}

function hostFields({ source, receivers }) {
  const others = [...state.network.hosts.values()].filter((host) => host.node && host.name !== source).map((host) => host.name);
  const some = () => others.map((name) => [Math.random(), name]).sort(([a], [b]) => a - b).slice(0, Math.ceil(others.length / 3)).map(([, name]) => name);
  const preset = (label, names) => h('button.bare.small', { id: `pick-${label.toLowerCase()}`, type: 'button', disabled: !source, onclick: () => changeDraft({ receivers: names() }) }, label);
  return [
    h('h3', 'Source'),
    source ? h('ul.chips', chip(source)) : h('p.prompt', 'Click the source on the map, or search for it.'),
    h('div.row.tight', h('h3.grow', receivers.length ? count(receivers.length, 'receiver') : 'Receivers'), preset('All', () => others), preset('Random', some), preset('None', () => [])),
    receivers.length ? h('ul.chips', capped(receivers, 40, chip)) : h('p', { class: source ? 'prompt' : 'muted' }, 'Then click each receiver.'),
  ];
}

export function flowEditor() {
  const { spec, version, plan, error, saving } = state.draft;
  const onsubmit = (event) => {
    event.preventDefault();
    saveDraft();
  };
  return h('form.stack', { onsubmit },
    h('h2.title', version ? `Edit ${spec.name}` : 'New flow'),
    h('div.stack.close', hostFields(spec)),
    !version && textField('Name', null, 'name', plan?.name ?? 'Made up if left empty'),
    moreFields(spec),
    h('div.stack.close.sticky',
      h('div.stack.close', { id: 'preview' },
        plan && planFigures(plan.status),
        problem(error || plan?.status.problem || (plan?.status.unreachable && `${count(plan.status.unreachable.length, 'receiver')} cannot be reached now`))),
      h('div.row.end', h('button', { type: 'button', onclick: closeDraft }, 'Cancel'),
        h('button.primary', { id: 'save', disabled: !isComplete(spec) || saving }, version ? 'Save' : 'Create flow'))));
}
