/* Verifying that a pool accounts for each of its elements. */
#include "engine/audit.h"
#include "memory/pool.h"

#include <inttypes.h>

bool omi_tally_chain(const struct view *view, const struct pool_plan *plan, uint64_t chain,
                     struct tally *tally)
{
    uint64_t end = pool_end(view, plan->number);
    uint32_t element = chain_first(chain);
    for (uint32_t left = chain_count(chain); left > 0; left--) {
        if (element == 0 || element >= end || tally->count >= end ||
            !is_present(view, plan->number, element))
            return false;
        tally_add(tally, element);
        element = chain_next(view, plan, element);
    }
    return true;
}

static bool tally_stack(const struct view *view, const struct pool_plan *plan, struct tally *tally)
{
    uint64_t stack = LOAD(&view->om->header->pools[plan->number].stack);
    uint32_t first = chain_first(stack);
    for (uint32_t left = chain_count(stack); left > 0;) {
        uint64_t top = plan->has_stack && view_has(view, plan->number, first) &&
                               is_present(view, plan->number, first)
                           ? LOAD((const word64 *)view->regions[plan->stack] + first)
                           : 0;
        if (pair_high(top) - 1 >= left ||
            !omi_tally_chain(view, plan, pair_make(first, pair_high(top)), tally))
            return false;
        left -= pair_high(top);
        first = pair_low(top);
    }
    return true;
}

/* Returns how many elements are absent, or UINT64_MAX if one of them was never handed out. */
static uint64_t tally_map(const struct view *view, const struct pool_plan *plan,
                          struct tally *tally)
{
    uint64_t absent = 0;
    for (uint64_t first = 0; first < view->sizes[plan->number]; first += CHUNK) {
        if (is_present(view, plan->number, first)) {
            for (uint64_t bits = LOAD(&map_of(view, plan)[first / CHUNK]); bits != 0;
                 bits &= bits - 1)
                tally_add(tally, first + (uint64_t)__builtin_ctzll(bits));
        } else if (first == 0 || first + CHUNK > pool_end(view, plan->number)) {
            return UINT64_MAX;
        } else {
            absent += CHUNK;
        }
    }
    return absent;
}

omi_status omi_pool_check(const struct view *view, const struct pool_plan *plan, struct tally used)
{
    const omshm *om = view->om;
    const struct pool *pool = &om->header->pools[plan->number];
    uint64_t in_use = used.count;
    bool is_sound = tally_map(view, plan, &used) == LOAD(&om->header->absent[plan->number]) &&
                    used.count - in_use == LOAD(&pool->in_map) &&
                    LOAD(&pool->fresh) - 1 < max64(LOAD(&pool->usable), 1) &&
                    LOAD(&pool->usable) <= pool_size(om, plan->number) &&
                    tally_stack(view, plan, &used);
    for (uint32_t i = 0; i < slots_backed(om) && is_sound; i++) {
        const struct cache *cache = &om->slots[i].caches[plan->number];
        is_sound = omi_tally_chain(view, plan, LOAD(&cache->ready), &used) &&
                   omi_tally_chain(view, plan, LOAD(&cache->freed), &used);
    }
    for (uint64_t fresh = pool_end(view, plan->number);
         plan->most_batch != 0 && fresh < view->sizes[plan->number]; fresh++)
        is_sound &= chain_next(view, plan, (uint32_t)fresh) == fresh + 1;
    if (!is_sound)
        return omi_fail_pool(om, plan);
    struct tally all = {0, 0};
    for (uint64_t element = 1; element < pool_end(view, plan->number);
         element = next_present(view, plan->number, element))
        tally_add(&all, element);
    return tally_equal(used, all) ? OMSHM_OK
                                  : FAULT(om, "I6",
                                          "%" PRIu64 " %s were handed out, %" PRIu64
                                          " are in use, and the free ones are not the rest",
                                          all.count, plan->name, in_use);
}
