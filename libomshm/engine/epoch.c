#include "engine/epoch.h"

#include <stdlib.h>

void omi_section_begin(struct writer *writer)
{
    /* The slot shows a lower bound first, so a scan that misses it has seen only earlier epochs. */
    STORE(&writer->slot->epoch, LOAD(&writer->header->epoch) + 1);
    writer->section.epoch = FETCH_ADD(&writer->header->epoch, 1) + 1;
    writer->section.depth = 1;
}

/* The parent waits for this, so unless it has died, the horizon has not passed the epoch. */
void omi_section_inherit(struct writer *writer)
{
    STORE(&writer->slot->epoch, writer->section.epoch);
    FETCH_ADD(&writer->header->inheritances, 1);
}

void omi_section_end(struct writer *writer)
{
    free(writer->section.already_deleted);
    writer->section = (struct section){0};
    EXCHANGE(&writer->slot->epoch, 0); /* of two that end at once, one sees that both have */
    omi_horizon_advance(attachment_of(writer));
}

void omi_horizon_advance(omshm *om)
{
    uint64_t inheritances = FENCED_LOAD(&om->header->inheritances);
    uint64_t oldest = FENCED_LOAD(&om->header->epoch) + 1;
    uint64_t horizon = LOAD(&om->header->horizon);
    if (horizon >= oldest)
        return;
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++) {
        uint64_t epoch = FENCED_LOAD(&om->slots[i].epoch);
        if (epoch != 0)
            oldest = min64(oldest, epoch);
    }
    /* A section may have passed from a slot not yet seen to one seen already. */
    if (FENCED_LOAD(&om->header->inheritances) != inheritances)
        return;
    while (horizon < oldest && !COMPARE_AND_SWAP(&om->header->horizon, &horizon, oldest))
        continue;
}
