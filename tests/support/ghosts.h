/* A list, and processes that keep its deleted items. Needs crash points. */
#ifndef TESTS_GHOSTS_H
#define TESTS_GHOSTS_H

#include "harness.h"
#include "list/shortcuts.h"
#include "segment/liveness.h"

#define MANY UINT64_C(100000)

extern const char *name;
extern omshm *om;
extern omshm_item *items;

/* Sets those three. `max_capacity` may be 0. */
void set_up(size_t count, uint64_t max_capacity);

omshm_item neighbour(omshm_item item, bool forward);

/* A process that is stopped in a read section. If continued, it closes its attachment and exits. */
pid_t start_reader(void);

/* A process that is stopped between two groups of a run of 200, holding no lock. */
pid_t start_run(omshm_item anchor);

#endif
