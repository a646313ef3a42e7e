#include "list/group_label.h"

#include "engine/lock.h"

#define TAG_MASK ((1U << GROUP_TAG_BITS) - 1)

/* The groups whose labels lie in [base, base + 2^bits), on either side of the crowded place. */
struct range {
    unsigned bits;
    uint64_t base;
    uint32_t outside_before, outside_after; /* the nearest groups beyond it; may be group 0 */
    uint64_t before, after;                 /* how many it has on each side */
};

static void write_label(struct writer *writer, uint32_t group, uint64_t label)
{
    word64 *word = &labels_of(writer->view)[group];
    uint64_t tag = (LOAD(word) + 1) & TAG_MASK;
    if ((tag & TAG_MASK / 2) == 0)
        era_advance(writer->header); /* I9 */
    STORE(word, label << GROUP_TAG_BITS | tag);
    RAISE(&list_slot(writer->slot)->label_writes, 1);
}

/* Moves `*outside` along the ring past the groups within the range. False on damage. */
static bool extend(const struct view *view, const struct range *range, bool forward,
                   uint32_t *outside, uint64_t *count)
{
    while (*outside != 0 && (group_label_of(view, *outside) - range->base) >> range->bits == 0) {
        uint64_t links = LOAD(&links_of(view)[*outside]);
        *outside = forward ? links_next(links) : links_prev(links);
        if (*outside > last_group(view) || ++*count > last_group(view))
            return false;
    }
    return true;
}

/*
 * Finds the smallest aligned range around the place that holds at most the square root of its
 * size, the rule of Bender et al. (2002), which costs O(log n) amortised writes for a new group.
 */
static bool find_range(const struct view *view, uint32_t prev, uint32_t next, struct range *range)
{
    uint64_t centre = group_label_of(view, prev != 0 ? prev : next);
    *range = (struct range){.outside_before = prev, .outside_after = next};
    for (range->bits = 4;; range->bits += 2) {
        range->base = centre >> range->bits << range->bits;
        if (!extend(view, range, false, &range->outside_before, &range->before) ||
            !extend(view, range, true, &range->outside_after, &range->after))
            return false;
        if (range->before + range->after < UINT64_C(1) << range->bits / 2 ||
            range->bits == GROUP_LABEL_BITS)
            return true;
    }
}

/* Half of the range goes to the crowded place, and the groups share the rest evenly. */
static uint64_t spread_label(const struct range *range, uint64_t unit, uint64_t rank)
{
    uint64_t half = UINT64_C(1) << (range->bits - 1);
    return range->base + (rank + 1) * unit + (rank >= range->before ? half : 0);
}

/*
 * Labels that fall are written first to last, and then those that rise last to first. Either way
 * the neighbour that a label moves towards is already at or beyond its own new label (I2).
 */
static void spread(struct writer *writer, const struct range *range)
{
    const struct view *view = writer->view;
    uint64_t count = range->before + range->after;
    uint64_t unit = (UINT64_C(1) << (range->bits - 1)) / (count + 1);
    uint32_t group = range->outside_before;
    for (uint64_t rank = 0; rank < count; rank++) {
        group = links_next(LOAD(&links_of(view)[group]));
        uint64_t label = spread_label(range, unit, rank);
        if (label < group_label_of(view, group))
            write_label(writer, group, label);
    }
    group = range->outside_after;
    for (uint64_t rank = count; rank-- > 0;) {
        group = links_prev(LOAD(&links_of(view)[group]));
        uint64_t label = spread_label(range, unit, rank);
        if (label > group_label_of(view, group))
            write_label(writer, group, label);
    }
    RAISE(&list_header(writer->header)->rebalances, 1);
}

static uint64_t lower_bound(const struct view *view, uint32_t prev)
{
    return prev != 0 ? group_label_of(view, prev) : 0;
}

static uint64_t upper_bound(const struct view *view, uint32_t next)
{
    return next != 0 ? group_label_of(view, next) : GROUP_LABEL_LIMIT;
}

omi_status omi_group_label(struct writer *writer, uint32_t group, uint32_t prev, uint32_t next,
                           enum trend trend)
{
    const struct view *view = writer->view;
    if (upper_bound(view, next) - lower_bound(view, prev) < 2) {
        struct range range;
        if (!find_range(view, prev, next, &range))
            return fail_ring(writer);
        spread(writer, &range);
    }
    uint64_t low = lower_bound(view, prev);
    uint64_t gap = upper_bound(view, next) - low;
    /* A run steps by about the square root of the gap: many steps, with room between them. */
    uint64_t step = UINT64_C(1) << (63 - __builtin_clzll(gap | 1)) / 2;
    uint64_t offset = trend == TREND_UP ? step : trend == TREND_DOWN ? gap - step : gap / 2;
    write_label(writer, group, low + offset);
    return OMSHM_OK;
}
