/* One list of each kind in a segment. */
#ifndef TESTS_BOARD_H
#define TESTS_BOARD_H

#include "samples.h"

#include <omshm/lists.h>

enum { OWN, PLAIN, RANKED, SORTED, KINDS };

extern const char *const list_names[KINDS];

/* Creates it if need be. OWN is `om` itself. */
omshm *open_kind(omshm *om, unsigned kind);

/* lists[OWN] is `om`, and the second closes that too. */
void open_board(omshm *om, omshm *lists[KINDS]);
void close_board(omshm *lists[KINDS]);

omshm *open_list(omshm *om, const char *name, unsigned flags);

uint64_t length_in(omshm *list);
uint64_t rank_in(omshm *list, omshm_item item);
omshm_entry entry_at(omshm *list, uint64_t position);

/* Which kind the item's list has. */
unsigned kind_of(omshm *om, omshm_item item);

#endif
