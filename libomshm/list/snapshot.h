/* The list's part of a snapshot, as struct snapshot_part describes it. */
#ifndef OMSHM_LIST_SNAPSHOT_H
#define OMSHM_LIST_SNAPSHOT_H

#include "snapshot/snapshot.h"

void omi_list_note(const struct view *view, struct copy *copy);
omi_status omi_list_save(const struct copy *copy, struct snapshot_writer *writer);

omi_status omi_list_verify(struct snapshot_reader *reader, struct restore_plan *plan);
omi_status omi_list_restore(struct snapshot_reader *reader, const struct view *view);

#endif
