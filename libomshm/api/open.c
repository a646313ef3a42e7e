/* Opening, closing and removing segments. */
#include "api/open.h"

#include "api/watch.h"
#include "base/error.h"
#include "combine/combine.h"
#include "engine/attach.h"
#include "list/list.h"
#include "memory/cells.h"
#include "memory/trim.h"
#include "migrate/migrate.h"
#include "queues/queues.h"
#include "records/records.h"

#include <stdlib.h>

/* Repairs run from last to first, and that of the requests must follow those of their stations. */
const struct structure *const omi_structures[] = {&omi_list,    &omi_tree,     &omi_named_lists,
                                                  &omi_records, &omi_requests, &omi_combiner,
                                                  &omi_queues,  &omi_cells,    NULL};

static_assert(sizeof omi_structures <= sizeof(void * [STRUCTURE_LIMIT + 1]), "too many structures");

#define KNOWN_FLAGS (OMSHM_CREATE | OMSHM_EXCL | OMSHM_READONLY | OMSHM_POPULATE | ALL_FEATURES)

static omi_status verify_flags(unsigned flags)
{
    if ((flags & OMSHM_EXCL) && !(flags & OMSHM_CREATE))
        return FAIL(OMSHM_EINVAL, NULL, "OMSHM_EXCL needs OMSHM_CREATE");
    if ((flags & OMSHM_CREATE) && (flags & OMSHM_READONLY))
        return FAIL(OMSHM_EINVAL, NULL, "OMSHM_CREATE and OMSHM_READONLY exclude each other");
    return verify_known_flags(flags, KNOWN_FLAGS);
}

int omshm_open(const char *name, unsigned flags, const omshm_options *options, omshm **om)
{
    if (om == NULL)
        return fail_null("om");
    *om = NULL;
    struct blueprint blueprint = {.known = omi_structures, .convert = omi_migrate};
    omi_status status = verify_flags(flags);
    if (status == OMSHM_OK)
        status = omi_options_read(options, &blueprint.options);
    if (status != OMSHM_OK)
        return status;
    blueprint.reserved = blueprint.options.capacity;
    omi_options_complete(&blueprint.options);
    blueprint.features = (flags & ALL_FEATURES) | blueprint.options.features;
    blueprint.shape = omi_shape_word(&blueprint.options);
    omi_dispatch_setup();
    return omi_attach(name, flags, &blueprint, om);
}

void omshm_close(omshm *om)
{
    if (om == NULL)
        return;
    omi_watches_close(om);
    if (is_alias(om)) {
        free(om);
        return;
    }
    struct writer *writer = writer_find(om);
    for (unsigned i = 0; i < structure_count(om); i++)
        if (om->structures[i]->detach != NULL)
            om->structures[i]->detach(om, writer);
    if (om->object.writable)
        omi_trim_at_close(om);
    omi_detach(om);
}

int omshm_unlink(const char *name)
{
    struct object object;
    omi_status status = omi_object_init(&object, name, false);
    if (status == OMSHM_OK)
        status = omi_object_unlink(&object);
    return status;
}
