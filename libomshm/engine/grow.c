#include "engine/grow.h"

#include "engine/turn.h"
#include "segment/space.h"

static bool is_frozen(uint64_t size_word)
{
    return pair_high(size_word) % 2 == 1;
}

/* It may be left undone by a death, so whoever finds the size large enough does it again. */
static void make_usable(struct header *header, unsigned pool, uint64_t size)
{
    word64 *word = &header->pools[pool].usable;
    uint64_t usable = LOAD(word);
    if (usable < size)
        FETCH_ADD(&header->growths, 1);
    while (usable < size && !COMPARE_AND_SWAP(word, &usable, size))
        continue;
}

static void thaw(struct header *header, unsigned pool, uint64_t size)
{
    STORE(&header->sizes[pool],
          pair_make((uint32_t)size, pair_high(LOAD(&header->sizes[pool])) + 1));
}

void omi_growth_undo(omshm *om)
{
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
        if (is_frozen(LOAD(&om->header->sizes[pool]))) {
            omi_space_release(om, pool);
            thaw(om->header, pool, pool_size(om, pool));
        }
    }
}

/* A step cannot be published while its pool is frozen, nor afterwards if it began before. */
static enum outcome try_grow_at_once(struct writer *writer, void *argument)
{
    const uint64_t *sizes = argument;
    omshm *om = attachment_of(writer);
    struct header *header = writer->header;
    enum outcome outcome = lock_growth(writer);
    if (outcome != DONE)
        return outcome;
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
        if (sizes[pool] > pool_size(om, pool))
            SET_BITS(&header->sizes[pool], pair_make(0, 1));
    omi_status status = omi_space_allocate(om, sizes);
    if (status == OMSHM_OK)
        status = omi_view_widen(om, sizes);
    for (unsigned pool = 0; pool < POOL_LIMIT && status == OMSHM_OK; pool++) {
        if (is_frozen(LOAD(&header->sizes[pool])))
            thaw(header, pool, max64(sizes[pool], pool_size(om, pool)));
        make_usable(header, pool, pool_size(om, pool));
    }
    omi_growth_undo(om);
    return as_outcome(status == OMSHM_OK ? omi_view_refresh_eagerly(om) : status);
}

enum outcome omi_grow_at_once(struct writer *writer, uint64_t sizes[POOL_LIMIT], bool may_sleep)
{
    return omi_attempt(writer, try_grow_at_once, sizes, may_sleep);
}

/* A step that has its memory, and is yet to be published, then has to begin again. */
void omi_release_beyond(omshm *om, unsigned pool)
{
    SET_BITS(&om->header->sizes[pool], pair_make(0, 1));
    omi_growth_undo(om);
}

static enum outcome try_meet_demand(struct writer *writer, void *unused)
{
    (void)unused;
    omshm *om = attachment_of(writer);
    enum outcome outcome = lock_growth(writer);
    if (outcome != DONE || LOAD(&om->header->demand) == DEMAND_MET)
        return outcome;
    STORE(&om->header->demand, DEMAND_MADE);
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
        omi_release_beyond(om, pool);
    return as_outcome(omi_space_meet_demand(om));
}

enum outcome omi_grow_on_demand(struct writer *writer)
{
    return LOAD(&writer->header->demand) == DEMAND_MET
               ? DONE
               : attempt_until_done(writer, try_meet_demand, NULL);
}

enum outcome omi_grow_by_step(struct writer *writer, unsigned pool, uint64_t size, bool may_sleep)
{
    omshm *om = attachment_of(writer);
    word64 *word = &om->header->sizes[pool];
    uint64_t sizes[POOL_LIMIT] = {0};
    sizes[pool] = size;
    for (uint64_t before; pair_low(before = LOAD(word)) < size;) {
        if (is_frozen(before))
            return omi_grow_at_once(writer, sizes, may_sleep);
        omi_status status = omi_view_widen(om, sizes);
        if (status == OMSHM_OK) {
            status = omi_space_commit(view_enter(om), pool, (struct span){pair_low(before), size},
                                      &(uint64_t){0});
            view_leave();
        }
        if (status != OMSHM_OK)
            return as_outcome(status);
        COMPARE_AND_SWAP(word, &before, pair_make((uint32_t)size, pair_high(before)));
    }
    make_usable(om->header, pool, pool_size(om, pool));
    return DONE;
}
