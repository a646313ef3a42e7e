/* Saving a segment and restoring one, part by part (part.h). */
#ifndef OMSHM_SNAPSHOT_SNAPSHOT_H
#define OMSHM_SNAPSHOT_SNAPSHOT_H

#include "segment/attachment.h"
#include "snapshot/copy.h"

/* As omshm_save(). `take` chooses the instant, and calls omi_copy_take(). */
omi_status omi_save(omshm *om, int fd, omi_status (*take)(omshm *om, struct copy *copy));

/* As omshm_restore(). The snapshot says which of the `known` structures the segment gets. */
omi_status omi_restore(const char *name, int fd, const omshm_options *options,
                       const struct structure *const *known);

#endif
