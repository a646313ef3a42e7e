/* Saving and restoring snapshots. */
#include "api/structures.h"
#include "base/error.h"
#include "snapshot/snapshot.h"

int omshm_save(omshm *om, int fd)
{
    return om != NULL ? omi_save(om, fd) : fail_null("om");
}

int omshm_restore(const char *name, int fd, const omshm_options *options)
{
    return omi_restore(name, fd, options, omi_structures);
}
