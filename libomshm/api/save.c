/* Saving and restoring snapshots. */
#include "api/structures.h"
#include "base/error.h"
#include "combine/combiner.h"
#include "snapshot/snapshot.h"

struct taking {
    omshm *om;
    omi_status status;
};

static void take_now(void *context, void *copy)
{
    struct taking *taking = context;
    taking->status = omi_copy_take(taking->om, taking->om->structures, copy);
}

/* One update of the combiner may make many calls, and a snapshot has all of them or none. */
static omi_status take_between_updates(omshm *om, struct copy *copy)
{
    struct taking taking = {om, OMSHM_OK};
    omi_status status = omi_between_updates(om, take_now, &taking, copy);
    return status == OMSHM_OK ? taking.status : status;
}

int omshm_save(omshm *om, int fd)
{
    return om != NULL ? omi_save(om, fd, take_between_updates) : fail_null("om");
}

int omshm_restore(const char *name, int fd, const omshm_options *options)
{
    return omi_restore(name, fd, options, omi_structures);
}
