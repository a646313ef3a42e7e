/* The list's part in the repair after a dead writer. */
#ifndef OMSHM_LIST_REPAIR_H
#define OMSHM_LIST_REPAIR_H

#include "engine/writer.h"

/* As struct structure says. It refuses an intent that is not the list's. */
omi_status omi_list_repair(struct writer *heir);

#endif
