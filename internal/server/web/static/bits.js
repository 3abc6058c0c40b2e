// Headers and link IDs as bits, numbered from the most significant.

export const headerBits = 256;
export const headerDigits = headerBits / 4;

const maskOf = (i) => 1n << BigInt(headerBits - 1 - i);

export const bitsOf = (hex) => [...BigInt(hex).toString(2).padStart(headerBits, '0')].map((digit) => digit === '1');

export const positions = (hex) => bitsOf(hex).flatMap((set, i) => (set ? [i] : []));

const hexOf = (value) => `0x${value.toString(16).padStart(headerDigits, '0')}`;

export const flipped = (hex, i) => hexOf(BigInt(hex) ^ maskOf(i));

/** The header with its table's no-filters cleared. */
export const yesOnly = (hex, table) => hexOf((table?.no ?? []).reduce((value, mask) => value & ~BigInt(mask), BigInt(hex)));

/** The parts of a table's layout: {name, kind, bits}. */
export function fieldsOf(table) {
  if (!table) return [];
  return [
    { name: 'Table', kind: 'select', bits: positions(table.select_mask) },
    { name: 'Yes-filter', kind: 'yes', bits: positions(table.yes) },
    ...(table.no ?? []).map((mask, index) => ({ name: `No-filter ${index + 1}`, kind: `no-${index % 3}`, bits: positions(mask) })),
  ].filter((field) => field.bits.length);
}

/** Compares a port's ID with a header. For each filter: the bits that the ID has, and those of them that the header lacks. */
export function overlay(header, id) {
  const set = bitsOf(header);
  const test = (hex) => {
    const bits = positions(hex);
    return { bits, lacking: bits.filter((i) => !set[i]) };
  };
  const [yes, no] = [test(id.yes), id.no.map(test)];
  const veto = no.findIndex((filter) => !filter.lacking.length);
  return { yes, no, veto, verdict: yes.lacking.length ? 'miss' : veto >= 0 ? 'veto' : 'forward' };
}
