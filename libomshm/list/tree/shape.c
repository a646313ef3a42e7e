#include "list/tree/shape.h"

#include "base/error.h"

#include <inttypes.h>
#include <string.h>

#define DEFAULT_SUBTREE UINT64_C(65536)
#define LARGEST_FAN_OUT UINT64_C(65536)

static bool is_flat(const omshm_options *options)
{
    return options->tree_shape == OMSHM_TREE_FLAT || options->tree_shape == OMSHM_TREE_FLATTEN;
}

/* The least number whose `degree`-th power is at least `number`, and at least 2. */
static uint32_t root_of(uint64_t number, uint32_t degree)
{
    uint64_t low = 2;
    for (uint64_t high = LARGEST_FAN_OUT; low < high;) {
        uint64_t middle = (low + high) / 2;
        uint64_t power = 1;
        for (uint32_t i = 0; i < degree && power < number; i++)
            power *= middle;
        low = power < number ? middle + 1 : low;
        high = power < number ? high : middle;
    }
    return (uint32_t)low;
}

/* A fan-out is at least 2. The exponential tree has no more levels than that allows. */
static uint64_t least_subtree(const omshm_options *options)
{
    return options->tree_shape == OMSHM_TREE_EXPONENTIAL
               ? 2
               : UINT64_C(1) << max64(options->tree_depth, 1);
}

static uint64_t largest_subtree(const omshm_options *options)
{
    return options->tree_depth == 1 ? LARGEST_FAN_OUT : LARGEST_FAN_OUT * LARGEST_FAN_OUT;
}

static bool has_possible_subtree(const omshm_options *options)
{
    uint64_t subtree = options->tree_subtree;
    return subtree == 0 ||
           (subtree >= least_subtree(options) && subtree <= largest_subtree(options));
}

omi_status omi_shape_verify(const omshm_options *options)
{
    if (is_flat(options))
        return options->tree_subtree == 0 && options->tree_depth == 0
                   ? OMSHM_OK
                   : FAIL(OMSHM_EINVAL, NULL,
                          "tree_subtree (K) or tree_depth is set, and a flat list has neither; "
                          "choose another tree_shape");
    if (options->tree_shape > OMSHM_TREE_HYBRID)
        return FAIL(OMSHM_EINVAL, NULL, "tree_shape %" PRIu32 " is none of OMSHM_TREE_...",
                    options->tree_shape);
    if (options->tree_depth > MOST_LEVELS)
        return FAIL(OMSHM_EINVAL, NULL, "tree_depth is %" PRIu32 " and must be from 1 to %u",
                    options->tree_depth, MOST_LEVELS);
    if (!has_possible_subtree(options))
        return FAIL(OMSHM_EINVAL, NULL,
                    "tree_subtree (K) is %" PRIu64 " and must be from %" PRIu64 " to %" PRIu64 "%s",
                    options->tree_subtree, least_subtree(options), largest_subtree(options),
                    options->tree_depth != 0 ? " at this depth" : "");
    return OMSHM_OK;
}

/* Fills the table from the root down, and then moves it to end at level 1. */
static void fill_table(const omshm_options *options, struct shape *shape)
{
    uint32_t depth = options->tree_depth;
    bool is_exponential = options->tree_shape == OMSHM_TREE_EXPONENTIAL;
    uint32_t least = is_exponential ? 2 : root_of(options->tree_subtree, depth);
    uint32_t *next = &shape->fan_outs[MOST_LEVELS];
    uint32_t levels = 0;
    if (options->tree_shape != OMSHM_TREE_UNIFORM)
        for (uint32_t fan_out = root_of(options->tree_subtree, 2);
             fan_out > least && levels < depth; fan_out = root_of(fan_out, 2), levels++)
            *next-- = fan_out;
    uint32_t repeats = is_exponential ? 1 : options->tree_shape == OMSHM_TREE_HYBRID ? 2 : depth;
    for (; repeats > 0 && levels < depth; repeats--, levels++)
        *next-- = least;
    memmove(&shape->fan_outs[1], next + 1, levels * sizeof *next);
    shape->levels = levels;
}

uint64_t omi_shape_word(const omshm_options *options)
{
    if (is_flat(options))
        return 0;
    omshm_options full = *options;
    full.tree_subtree = full.tree_subtree != 0 ? full.tree_subtree : DEFAULT_SUBTREE;
    if (full.tree_shape == OMSHM_TREE_EXPONENTIAL) {
        struct shape shape;
        full.tree_depth = full.tree_depth != 0 ? full.tree_depth : MOST_LEVELS;
        fill_table(&full, &shape);
        full.tree_depth = shape.levels;
    } else if (full.tree_depth == 0) {
        full.tree_depth = full.tree_shape == OMSHM_TREE_HYBRID ? 4 : 2;
        while (!has_possible_subtree(&full))
            full.tree_depth--;
    }
    return full.tree_subtree << TREE_SUBTREE_SHIFT | full.tree_depth << TREE_DEPTH_SHIFT |
           full.tree_shape;
}

void omi_shape_options(uint64_t word, omshm_options *options)
{
    options->tree_shape = word & ((1U << TREE_DEPTH_SHIFT) - 1);
    options->tree_depth = ((uint32_t)word & ((1U << TREE_SUBTREE_SHIFT) - 1)) >> TREE_DEPTH_SHIFT;
    options->tree_subtree = word >> TREE_SUBTREE_SHIFT;
}

bool omi_shape_read(uint64_t word, struct shape *shape)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    omi_shape_options(word, &options);
    *shape = (struct shape){0};
    if (options.tree_shape > OMSHM_TREE_HYBRID || options.tree_depth > MOST_LEVELS ||
        !has_possible_subtree(&options) || omi_shape_word(&options) != word)
        return false;
    if (word != 0)
        fill_table(&options, shape);
    return true;
}
