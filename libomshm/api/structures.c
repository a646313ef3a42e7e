#include "api/structures.h"

#include "cells/cells.h"
#include "combine/combiner.h"
#include "list/list.h"
#include "list/tree.h"
#include "queues/queues.h"
#include "records/records.h"

/* Repairs run from last to first, and that of the requests must follow those of their stations. */
const struct structure *const omi_structures[] = {&omi_list,     &omi_tree,     &omi_records,
                                                  &omi_requests, &omi_combiner, &omi_queues,
                                                  &omi_cells,    NULL};

static_assert(sizeof omi_structures <= sizeof(void * [MOST_STRUCTURES + 1]), "too many structures");
