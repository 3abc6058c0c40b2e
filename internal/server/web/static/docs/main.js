// Shows the controller's OpenAPI description as a reference.

import { $, h, render } from '../dom.js';
import { startTheme } from '../theme.js';
import { fieldTable, propertyTable, resolve, sampleOf, typeOf } from './schema.js';

const methods = ['get', 'post', 'put', 'patch', 'delete'];
const firstTags = ['Flows', 'Hosts', 'Network', 'Operations'];
const verb = (method) => h('span.method', { class: method }, method.toUpperCase());

function curl(api, { method, path, requestBody }) {
  const media = requestBody?.content['application/json'];
  const url = new URL(`.${path.replace(/\{(\w+)\}/g, (_, name) => name.toUpperCase())}`, location.href);
  const body = media && JSON.stringify(media.example ?? sampleOf(api, media.schema));
  return ['curl', method !== 'get' && `-X ${method.toUpperCase()}`, url, body && `\\\n  -d '${body}'`].filter(Boolean).join(' ');
}

function operation(api, op) {
  const body = op.requestBody?.content['application/json'].schema;
  const answers = Object.entries(op.responses).map(([status, { description, content = {} }]) => {
    const [type, media] = Object.entries(content)[0] ?? [];
    return h('tr', h('th', { scope: 'row' }, h('code', status === 'default' ? '4xx, 5xx' : status)),
      h('td.type', media && typeOf(media.schema), type && !type.endsWith('json') && h('small', type)), h('td', description));
  });
  return h('article', { id: op.operationId },
    h('h3', op.summary),
    h('p.route', verb(op.method), h('code', op.path)),
    op.description && h('p', op.description),
    op.parameters?.length > 0 && [h('h4', 'Parameters'), fieldTable(op.parameters.map((p) => ({ ...p, note: p.in })))],
    body && [h('h4', 'Body: ', typeOf(body)), propertyTable(resolve(api, body.oneOf?.[0] ?? body))],
    h('h4', 'Answers'), h('table', h('tbody', answers)),
    h('pre', { tabindex: 0 }, curl(api, op)));
}

function show(api) {
  const operations = Object.entries(api.paths).flatMap(([path, item]) => methods.filter((m) => item[m]).map((method) => ({ ...item[method], method, path })));
  const rank = ([tag]) => firstTags.indexOf(tag) >>> 0;
  const groups = [...Map.groupBy(operations, (op) => op.tags?.[0] ?? 'Other')].sort((a, b) => rank(a) - rank(b));
  render($('contents'),
    groups.map(([tag, ops]) => [h('h3', tag), h('ul', ops.map((op) => h('li', h('a', { href: `#${op.operationId}` }, verb(op.method), op.summary))))]),
    h('h3', h('a', { href: '#schemas' }, 'Schemas')));
  render($('reference'),
    h('p.lead', api.info.description),
    h('p', 'If the controller has tokens, add ', h('code', '-H "Authorization: Bearer $YESNO_TOKEN"'), ' to each request under /v1.'),
    groups.map(([tag, ops]) => h('section', h('h2', tag), ops.map((op) => operation(api, op)))),
    h('section', { id: 'schemas' }, h('h2', 'Schemas'),
      Object.entries(api.components.schemas).map(([name, schema]) => h('article', { id: `schema-${name}` }, h('h3', name), propertyTable(schema)))));
  $(location.hash.slice(1))?.scrollIntoView();
}

startTheme();
fetch('openapi.json')
  .then((response) => (response.ok ? response.json() : Promise.reject(new Error(`the controller answered ${response.status}`))))
  .then(show, (error) => render($('reference'), h('p.problem', `The API’s description could not be read: ${error.message}.`)));
