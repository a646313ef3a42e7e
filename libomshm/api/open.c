/* Opening, closing and removing segments. */
#include "api/structures.h"
#include "base/error.h"
#include "engine/attach.h"
#include "list/dispatch.h"
#include "list/reclaim.h"
#include "records/claims.h"
#include "records/records.h"
#include "segment/options.h"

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
    struct blueprint blueprint = {.known = omi_structures};
    omi_status status = verify_flags(flags);
    if (status == OMSHM_OK)
        status = omi_options_read(options, &blueprint.options);
    if (status != OMSHM_OK)
        return status;
    omi_options_complete(&blueprint.options);
    blueprint.features = (flags & ALL_FEATURES) | blueprint.options.features;
    omi_dispatch_setup();
    return omi_attach(name, flags, &blueprint, om);
}

void omshm_close(omshm *om)
{
    if (om == NULL)
        return;
    struct writer *writer = writer_find(om);
    if (writer != NULL && writer->section.depth != 0 && !is_in_turn(writer->slot))
        omi_end_section_and_reclaim(writer);
    if (has_records(om) && om->object.writable)
        omi_claimant_leave(om);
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
