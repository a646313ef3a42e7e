/* The list's part in the repair after a dead writer. */
#ifndef OMSHM_LIST_REPAIR_H
#define OMSHM_LIST_REPAIR_H

#include "engine/writer.h"

/* omi_lock_inherit() for the list lock, and for the groups that the heir's slot has noted. */
void omi_list_inherit_locks(struct writer *heir);

/* As struct structure says. It refuses an intent that is not the list's. */
omi_status omi_list_repair(struct writer *heir);

#endif
