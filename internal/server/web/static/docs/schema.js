// Shows JSON schemas.

import { h } from '../dom.js';

const nameOf = (ref) => ref.split('/').pop();
const between = (items, separator) => items.flatMap((item, i) => (i ? [separator, item] : [item]));

/** A type in a few words, with links to the schemas that it names. */
export function typeOf(schema = {}) {
  if (schema.$ref) return h('a', { href: `#schema-${nameOf(schema.$ref)}` }, nameOf(schema.$ref));
  if (schema.oneOf) return between(schema.oneOf.map(typeOf), ' or ');
  if (schema.enum) return between(schema.enum.map((value) => h('code', String(value))), ', ');
  const type = [schema.type].flat().find((t) => t !== 'null') ?? 'any';
  if (type === 'array') return ['list of ', typeOf(schema.items)];
  if (typeof schema.additionalProperties === 'object') return ['map of ', typeOf(schema.additionalProperties)];
  return schema.format === 'date-time' ? 'time' : type;
}

function limits({ minimum, maximum, default: usual } = {}) {
  return [maximum !== undefined && ` From ${minimum ?? 0} to ${maximum}.`, usual !== undefined && ` The default is ${usual}.`];
}

/** fields is a list of {name, schema, description, note}. */
export function fieldTable(fields) {
  return fields.length > 0 && h('table', h('tbody', fields.map(({ name, schema, description, note }) => h('tr',
    h('th', { scope: 'row' }, h('code', name), note && h('small', note)),
    h('td.type', typeOf(schema)),
    h('td', description ?? schema?.description, limits(schema))))));
}

export function propertyTable({ properties = {}, required = [] }) {
  const fields = Object.entries(properties).map(([name, schema]) => ({ name, schema, note: !required.includes(name) && 'optional' }));
  return fieldTable(fields.sort((a, b) => Boolean(a.note) - Boolean(b.note)));
}

export const resolve = (api, schema) => (schema?.$ref ? api.components.schemas[nameOf(schema.$ref)] : schema);

const samples = { source: 'h0', receivers: ['h3'], flow: 'tv', switch: 's0', port: 2, header: '0x1' };

/** An example of a request's body, with only the required fields. */
export function sampleOf(api, schema, name) {
  const { type, properties, required = [], items } = resolve(api, schema);
  if (name in samples) return samples[name];
  if (properties) return Object.fromEntries(required.map((key) => [key, sampleOf(api, properties[key], key)]));
  return items ? [sampleOf(api, items)] : { integer: 0, boolean: false }[type] ?? '';
}
