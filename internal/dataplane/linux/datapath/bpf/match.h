// The yes-no test: which ports a header names.

#pragma once

#include "packet.h"

__noinline int is_vetoed(const struct table *t, const struct packet *p, __u32 first, __u32 count)
{
	if (!t || !p)
		return true;
	for (__u32 i = 0; i < MAX_FILTERS && i < count; i++) {
		if (covers(&p->header, &t->no[(first + i) % MAX_ALL_FILTERS]))
			return true;
	}
	return false;
}

INLINE bool accepts(const struct table *t, const struct packet *p, const struct id *id)
{
	return covers(&p->header, &id->yes) && !(id->no_count && is_vetoed(t, p, id->first_no, id->no_count));
}

// Adds to p->links the slots whose ID, among those of one ID table, accepts the header.
__noinline int match_ids(const struct table *t, struct packet *p, __u32 first, __u32 count)
{
	if (!t || !p)
		return 0;
	for (__u32 i = 0; i < MAX_SLOTS && i < count; i++) {
		const struct id *id = &t->ids[(first + i) % MAX_IDS];
		if (accepts(t, p, id))
			p->links.word[in_slots(id->slot) / 64] |= 1ULL << id->slot % 64;
	}
	return 0;
}

INLINE bool is_selected(const struct bits *header, const struct selector *s)
{
	EACH_WORD(i) {
		if ((header->word[i] & s->mask.word[i]) != s->value.word[i])
			return false;
	}
	return true;
}

// Sets p->links to the slots that the header names, of whatever kind.
__noinline int match(const struct table *t, struct packet *p)
{
	if (!t || !p)
		return 0;
	p->links = (struct bits){};
	for (__u32 i = 0; i < MAX_SELECTORS && i < t->selector_count; i++) {
		const struct selector *s = &t->selectors[i];
		if (is_selected(&p->header, s))
			match_ids(t, p, s->first, s->count);
	}
	return 0;
}

// Returns the slot, other than that of arrival, if the header names just one, and otherwise -1.
// Most hops are like that, and are spared the work on sets.
__noinline int match_one(const struct table *t, const struct packet *p)
{
	if (!t || !p)
		return -1;
	__u32 first = 0, count = 0;
	for (__u32 i = 0; i < MAX_SELECTORS && i < t->selector_count; i++) {
		if (!is_selected(&p->header, &t->selectors[i]))
			continue;
		if (count)
			return -1;
		first = t->selectors[i].first;
		count = t->selectors[i].count;
	}
	int found = -1;
	for (__u32 i = 0; i < MAX_SLOTS && i < count; i++) {
		const struct id *id = &t->ids[(first + i) % MAX_IDS];
		if (!accepts(t, p, id) || id->slot == p->arrival)
			continue;
		if (found >= 0)
			return -1;
		found = id->slot;
	}
	return found;
}
