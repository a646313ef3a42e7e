#include "engine/epoch.h"

#include "segment/attachment.h"

#include <stdlib.h>

void omi_section_begin(struct writer *writer, bool pin_only)
{
    STORE(&writer->slot->pin_only, pin_only);
    /* The slot shows a lower bound first, so a scan that misses it has seen only earlier epochs. */
    STORE(&writer->slot->epoch, LOAD(&writer->header->epoch) + 1);
    writer->section.epoch = FETCH_ADD(&writer->header->epoch, 1) + 1;
    writer->section.depth = 1;
}

/* The parent waits for this, so unless it has died, the horizon has not passed the epoch. */
void omi_section_inherit(struct writer *writer)
{
    STORE(&writer->slot->pin_only, false);
    STORE(&writer->slot->epoch, writer->section.epoch);
    FETCH_ADD(&writer->header->inheritances, 1);
}

void omi_section_clear(struct slot *slot)
{
    STORE(&slot->pin, 0);
    EXCHANGE(&slot->epoch, 0); /* of two that end at once, one sees that both have */
}

static ALWAYS_INLINE uint64_t advance(omshm *om, struct elder *elder)
{
    uint64_t inheritances = FENCED_LOAD(&om->header->inheritances);
    uint64_t oldest = FENCED_LOAD(&om->header->epoch) + 1;
    uint64_t horizon = LOAD(&om->header->horizon);
    if (horizon >= oldest)
        return horizon;
    uint64_t oldest_keeping_all = oldest;
    struct active_slots active = active_slots_begin(om);
    for (const struct slot *slot; (slot = active_slots_next(&active)) != NULL;) {
        uint64_t epoch = FENCED_LOAD(&slot->epoch);
        if (epoch == 0)
            continue;
        if (epoch < oldest)
            *elder = (struct elder){slot, epoch};
        oldest = min64(oldest, epoch);
        if (keeps_all(slot)) /* if this is said of a later section, that of the epoch has ended */
            oldest_keeping_all = min64(oldest_keeping_all, epoch);
    }
    /* A section may have passed from a slot not yet seen to one seen already. */
    if (FENCED_LOAD(&om->header->inheritances) != inheritances)
        return horizon;
    while (horizon < oldest && !COMPARE_AND_SWAP(&om->header->horizon, &horizon, oldest))
        continue;
    return max64(horizon, oldest_keeping_all);
}

uint64_t omi_horizon_advance(omshm *om)
{
    struct elder ignored;
    return advance(om, &ignored);
}

/* If an older section is still open, that will see at its own end that this one has ended. */
uint64_t omi_section_end(struct writer *writer)
{
    uint64_t *unseen = writer->section.unseen;
    writer->section = (struct section){0};
    omi_section_clear(writer->slot);
    if (unseen != NULL)
        free(unseen);
    struct elder *elder = &writer->elder;
    if (elder->slot != NULL && FENCED_LOAD(&elder->slot->epoch) == elder->epoch &&
        (keeps_all(elder->slot) || !keeps_all(writer->slot)))
        return 0;
    elder->slot = NULL;
    return advance(attachment_of(writer), elder);
}

uint64_t omi_pins_roughly(const omshm *om)
{
    uint64_t bits = 0;
    struct active_slots active = active_slots_begin(om);
    for (const struct slot *slot; (slot = active_slots_next(&active)) != NULL;) {
        uint32_t pin = LOAD(&slot->pin);
        bits |= (uint64_t)(pin != 0) << pin % 64;
    }
    return bits;
}

bool omi_is_pinned(const omshm *om, uint32_t index)
{
    struct active_slots active = active_slots_begin(om);
    for (const struct slot *slot; (slot = active_slots_next(&active)) != NULL;)
        if (LOAD(&slot->pin) == index)
            return true;
    return false;
}
