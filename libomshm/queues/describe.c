/* Listing queues and describing them. Neither takes a lock. */
#include "base/sized.h"
#include "queues/bonds.h"
#include "queues/names.h"
#include "queues/queues.h"

struct description {
    omshm_queue queue;
    omshm_queue_info info;
};

/* The root is found last: if the handle is live then, the head was its own all along. */
static enum outcome describe(const struct view *view, void *argument)
{
    struct description *description = argument;
    omshm_queue queue = description->queue;
    struct name_place place = {0};
    struct root root;
    enum outcome outcome =
        handle_index(queue) < lanes_within(view) ? omi_name_of_queue(view, queue, &place) : DONE;
    if (outcome == DONE && place.cell != 0)
        outcome = omi_name_read(view, &place, description->info.name);
    if (outcome != DONE || (outcome = find_root(view, queue, &root)) != DONE)
        return outcome;
    description->info.root = handle_of(root);
    description->info.width = root.width;
    description->info.flags = kind_flag(root.kind);
    return DONE;
}

int omshm_queue_describe(omshm *om, omshm_queue queue, omshm_queue_info *info)
{
    struct description description = {queue, OMSHM_QUEUE_INFO_INIT};
    omi_status status = info != NULL ? expect_queues(om) : fail_null("info");
    if (status == OMSHM_OK)
        status = sized_size(info, "OMSHM_QUEUE_INFO_INIT", &description.info.size);
    if (status == OMSHM_OK)
        status = omi_queues_read(om, describe, &description);
    if (status == OMSHM_OK)
        sized_fill(info, description.info.size, &description.info, sizeof description.info);
    return status;
}

static enum outcome advance(const struct view *view, void *argument)
{
    omshm_queue *queue = argument;
    uint64_t end = min64(LOAD(&queues_of(view)->fresh), lanes_within(view));
    for (uint64_t index = handle_index(*queue) + 1; index < end; index++) {
        omshm_queue handle = handle_make((uint32_t)index, LOAD(&heads_of(view)[index].entry));
        enum outcome outcome = generation_of(handle) != 0
                                   ? find_root(view, handle, &(struct root){0})
                                   : as_outcome(OMSHM_ESTALE);
        if (outcome == DONE)
            *queue = handle;
        if (outcome != as_outcome(OMSHM_ESTALE))
            return outcome;
    }
    if (view_is_stale(view, view->om->header))
        return STALE_VIEW;
    *queue = 0;
    return DONE;
}

int omshm_queue_next(omshm *om, omshm_queue after, omshm_queue *next)
{
    omi_status status = next != NULL ? expect_queues(om) : fail_null("next");
    if (status == OMSHM_OK && (status = omi_queues_read(om, advance, &after)) == OMSHM_OK)
        *next = after;
    return status;
}
