#include "list/tree/labels.h"

#include "engine/lock.h"

#define TAG_MASK ((1U << GROUP_TAG_BITS) - 1)

/* The members of a range on one side of the crowded place. */
struct side {
    uint64_t count;
    uint32_t furthest; /* of them, if there are any */
    uint32_t outside;  /* the nearest member beyond them, or 0 */
};

/* The members whose labels lie in [base, base + 2^bits). They all have one parent. */
struct label_range {
    unsigned level, bits;
    uint64_t base;
    struct side before, after;
};

/* An even number. The tests' build has only just enough for a node's children. */
static unsigned label_bits(const struct view *view, unsigned level)
{
    if (level == top_level(view))
        return GROUP_LABEL_BITS;
    return THRESHOLD(CHILD_LABEL_BITS,
                     (35U - (unsigned)__builtin_clz(fan_out_at(view, level + 1))) & ~1U);
}

struct leeway omi_labels_under(const struct view *view, unsigned level, uint32_t parent)
{
    return (struct leeway){(uint64_t)parent << CHILD_LABEL_BITS, UINT64_C(1)
                                                                     << label_bits(view, level)};
}

/* Both ways let a reader tell that the word has changed (I9): see list/order.h. */
uint64_t omi_label_word(struct writer *writer, unsigned level, uint32_t member, uint64_t label)
{
    word64 *labels = labels_at(writer->view, level);
    uint64_t tag = level == 0 ? (LOAD(&labels[member]) + 1) & TAG_MASK : 0;
    note_change(writer->view, pool_at(level), member);
    note_change(writer->view, pool_at(level), 0);
    if (level != 0)
        FETCH_ADD(&labels[0], 1);
    else if ((tag & TAG_MASK / 2) == 0)
        era_advance(writer->header);
    return label << GROUP_TAG_BITS | tag;
}

void omi_label_write(struct writer *writer, unsigned level, uint32_t member, uint64_t label)
{
    uint64_t word = omi_label_word(writer, level, member, label);
    STORE(&labels_at(writer->view, level)[member], word);
    count_up(writer, COUNT_LABEL_WRITES, 1);
}

/* Moves the side's edge along the level, past the members within the range. False on damage. */
static bool extend(const struct view *view, const struct label_range *range, bool back,
                   struct side *side)
{
    unsigned level = range->level;
    while (side->outside != 0 &&
           (label_at(view, level, side->outside) - range->base) >> range->bits == 0) {
        side->furthest = side->outside;
        side->outside = neighbour_at(view, level, side->furthest, back);
        if (side->outside > last_at(view, level) || ++side->count > last_at(view, level))
            return false;
    }
    return true;
}

/*
 * Finds the smallest aligned range around the spot that will hold at most the square root of its
 * size, the rule of Bender et al. (2002), which costs O(log n) amortised writes for a new member.
 */
static bool find_range(const struct view *view, struct spot spot, uint32_t count,
                       struct label_range *range)
{
    uint64_t centre = label_at(view, spot.level, spot.prev != 0 ? spot.prev : spot.next);
    *range =
        (struct label_range){spot.level, .before.outside = spot.prev, .after.outside = spot.next};
    for (range->bits = 4;; range->bits += 2) {
        range->base = centre >> range->bits << range->bits;
        if (!extend(view, range, true, &range->before) ||
            !extend(view, range, false, &range->after))
            return false;
        if (range->before.count + range->after.count + count <= UINT64_C(1) << range->bits / 2 ||
            range->bits == label_bits(view, spot.level))
            return true;
    }
}

/* Half of the range goes to the crowded place, and the members share the rest evenly. */
static uint64_t spread_label(const struct label_range *range, uint64_t unit, uint64_t rank)
{
    uint64_t half = UINT64_C(1) << (range->bits - 1);
    return range->base + (rank + 1) * unit + (rank >= range->before.count ? half : 0);
}

/*
 * Labels that fall are written first to last, and then those that rise last to first. Either way
 * the neighbour that a label moves towards is already at or beyond its own new label (I2).
 */
static void spread(struct writer *writer, struct spot spot, const struct label_range *range)
{
    const struct view *view = writer->view;
    uint64_t count = range->before.count + range->after.count;
    uint64_t unit = (UINT64_C(1) << (range->bits - 1)) / (count + 1);
    uint32_t member = range->before.count != 0 ? range->before.furthest : spot.next;
    for (uint64_t rank = 0; rank < count && view_has_member(view, spot.level, member); rank++) {
        uint64_t label = spread_label(range, unit, rank);
        if (label < label_at(view, spot.level, member))
            omi_label_write(writer, spot.level, member, label);
        member = neighbour_at(view, spot.level, member, false);
    }
    member = range->after.count != 0 ? range->after.furthest : spot.prev;
    for (uint64_t rank = count; rank-- > 0 && view_has_member(view, spot.level, member);) {
        uint64_t label = spread_label(range, unit, rank);
        if (label > label_at(view, spot.level, member))
            omi_label_write(writer, spot.level, member, label);
        member = neighbour_at(view, spot.level, member, true);
    }
    count_up(writer, COUNT_REBALANCES, 1);
}

static ALWAYS_INLINE struct leeway leeway_at(const struct view *view, struct spot spot)
{
    struct leeway all = omi_labels_under(view, spot.level, spot.parent);
    uint64_t low = spot.prev != 0 ? label_at(view, spot.level, spot.prev) : all.low;
    uint64_t high = spot.next != 0 ? label_at(view, spot.level, spot.next) : all.low + all.width;
    return (struct leeway){low, high - low};
}

static uint32_t if_child(const struct view *view, struct spot spot, uint32_t member)
{
    return member != 0 && parent_of(view, spot.level, member) == spot.parent ? member : 0;
}

static NOINLINE omi_status rebalance(struct writer *writer, struct spot spot, uint32_t count)
{
    struct label_range range;
    if (!find_range(writer->view, spot, count, &range))
        return fail_level(attachment_of(writer), spot.level);
    spread(writer, spot, &range);
    return OMSHM_OK;
}

static ALWAYS_INLINE omi_status ensure_leeway(struct writer *writer, struct spot spot,
                                              uint32_t count, struct leeway *leeway)
{
    const struct view *view = writer->view;
    spot.prev = if_child(view, spot, spot.prev);
    spot.next = if_child(view, spot, spot.next);
    *leeway = leeway_at(view, spot);
    if (LIKELY(leeway->width > count))
        return OMSHM_OK;
    omi_status status = rebalance(writer, spot, count);
    *leeway = leeway_at(view, spot);
    return status;
}

omi_status omi_labels_ensure_leeway(struct writer *writer, struct spot spot, uint32_t count,
                                    struct leeway *leeway)
{
    return ensure_leeway(writer, spot, count, leeway);
}

omi_status omi_label_choose(struct writer *writer, struct spot spot, uint32_t member,
                            enum trend trend)
{
    struct leeway leeway;
    omi_status status = ensure_leeway(writer, spot, 1, &leeway);
    if (status != OMSHM_OK)
        return status;
    uint64_t gap = leeway.width;
    /* A run steps by about the square root of the gap: many steps, with room between them. */
    uint64_t step = UINT64_C(1) << (63 - __builtin_clzll(gap | 1)) / 2;
    uint64_t offset = trend == TREND_UP ? step : trend == TREND_DOWN ? gap - step : gap / 2;
    omi_label_write(writer, spot.level, member, leeway.low + offset);
    return OMSHM_OK;
}
