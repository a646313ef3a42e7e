#include "list/generations.h"

#include "list/arrays.h"

#define RUN_SPREAD THRESHOLD(1U << 14, 0U) /* generations that an index may lose to its run */

/* A higher floor would soon retire all indices of its chunk, whatever they have used. */
#define HIGHEST_FLOORED (LAST_GENERATION * 5 / 8)

static word32 *summaries_of(const struct view *view)
{
    return view->regions[REGION_GENERATIONS];
}

/* An insert takes a word of zeros to have no floor. */
void omi_indices_prepare(const struct view *view, uint32_t first, uint32_t count)
{
    uint64_t end = min64((uint64_t)first + count, view->restored_ends[POOL_ITEMS]);
    for (uint64_t index = first; index < end; index++) {
        note_change(view, POOL_ITEMS, index);
        STORE(&positions_of(view)[index], free_word_make(0, 0));
    }
}

bool omi_indices_summarise(const struct view *view, uint64_t chunk, const struct view *into)
{
    bool is_known = !is_present(view, POOL_ITEMS, chunk * CHUNK);
    uint64_t next = is_known ? LOAD(&summaries_of(view)[chunk]) : 0;
    for (uint64_t index = chunk * CHUNK; !is_known && index < (chunk + 1) * CHUNK; index++) {
        uint64_t position = LOAD(&positions_of(view)[index]);
        if ((position != 0 && position_state(position) != ITEM_FREE) || position == RETIRED_WORD)
            return false;
        next = max64(next, next_item_generation(view, (uint32_t)index, position));
    }
    STORE(&summaries_of(into)[chunk], (uint32_t)next);
    return true;
}

/* ---- Saving ---- */

struct runs {
    struct snapshot_writer *writer;
    uint64_t count;
    uint64_t first, last; /* of the one that is open; 0 if there is none */
    uint32_t lowest, highest;
};

static void close_run(struct runs *runs)
{
    if (runs->first != 0 && runs->writer != NULL)
        omi_write_unit(runs->writer, handle_make((uint32_t)runs->first, runs->highest),
                       runs->last - runs->first);
    runs->count += runs->first != 0;
    runs->first = 0;
}

/* Only the retired share a run with the retired. */
static void add_indices(struct runs *runs, uint64_t first, uint64_t last, uint32_t generation)
{
    uint32_t lowest = (uint32_t)min64(runs->lowest, generation);
    uint32_t highest = (uint32_t)max64(runs->highest, generation);
    if (runs->first == 0 || last - runs->first >= RUN_LIMIT ||
        highest - lowest > (highest == LAST_GENERATION ? 0 : RUN_SPREAD)) {
        close_run(runs);
        runs->first = first;
        lowest = highest = generation;
    }
    runs->last = last;
    runs->lowest = lowest;
    runs->highest = highest;
}

static uint32_t last_generation(const struct view *view, uint64_t index, uint64_t position)
{
    if (position != 0 && position_state(position) != ITEM_FREE)
        return generation_of(position);
    return position == RETIRED_WORD ? LAST_GENERATION
                                    : next_item_generation(view, (uint32_t)index, position) - 1;
}

/* The floors of an earlier restore may reach beyond the indices that have been handed out since. */
uint64_t omi_write_runs(const struct view *view, struct snapshot_writer *writer)
{
    struct runs runs = {.writer = writer};
    uint64_t end = index_count(view);
    for (uint64_t index = 1, last;
         index < max64(end, min64(view->restored_ends[POOL_ITEMS], INDEX_LIMIT));
         index = last + 1) {
        last =
            min64(index | (CHUNK - 1), (index < end ? end : view->restored_ends[POOL_ITEMS]) - 1);
        if (index >= end) {
            last = view->restored_ends[POOL_ITEMS] / FLOOR_COUNT >= CHUNK ? last : index;
            add_indices(&runs, index, last, last_generation(view, index, 0));
        } else if (!is_present(view, POOL_ITEMS, index)) {
            uint32_t next =
                LOAD(&summaries_of(view)[index / CHUNK]); /* 0 if it came during the copy */
            add_indices(&runs, index, last,
                        next != 0 ? (next - 1) & LAST_GENERATION : last_generation(view, index, 0));
        } else {
            uint64_t position = LOAD(&positions_of(view)[last = index]);
            if (!position_is_live(position))
                add_indices(&runs, index, index, last_generation(view, index, position));
        }
    }
    close_run(&runs);
    return runs.count;
}

/* ---- Restoring ---- */

bool omi_survey_record(struct index_survey *survey, omshm_entry record, bool is_item)
{
    uint64_t first = handle_index(record.item);
    uint64_t further = is_item ? 0 : record.value;
    uint32_t generation = generation_of(record.item);
    bool rises = first > survey->last;
    if (first == 0 || further >= RUN_LIMIT || first + further >= INDEX_LIMIT - 1 ||
        generation > LAST_GENERATION || (is_item && generation == 0) || (further != 0 && !rises))
        return false;
    survey->end = max64(survey->end, first + further);
    survey->covered += further + 1;
    if (is_item || !rises || generation > HIGHEST_FLOORED)
        survey->top = max64(survey->top, max64(first + further, survey->last));
    if (!is_item)
        survey->last = max64(survey->last, first + further);
    if (!is_item && generation + choose_skip(survey->end, 0) >= LAST_GENERATION)
        survey->retired += further + 1;
    return true;
}

bool omi_place_run(const struct view *view, omshm_entry run, uint64_t top, uint64_t *placed)
{
    struct floors *floors = &view->header->pools[POOL_ITEMS].floors;
    uint64_t word = free_word_after_skip(floors, generation_of(run.item));
    uint64_t index = handle_index(run.item);
    uint64_t last = index + run.value;
    for (; index <= min64(last, top); index++) {
        if (LOAD(&positions_of(view)[index]) != 0) {
            if (run.value == 0)
                return false;
            continue;
        }
        STORE(&positions_of(view)[index], word);
        if (word == RETIRED_WORD)
            RAISE(&view->om->slots[0].counters[COUNT_RETIRED], 1);
        else
            omi_pool_stock(view, &omi_item_pool, (uint32_t)index);
        ++*placed;
    }
    for (uint64_t floored = UINT64_C(1) << LOAD(&floors->shift); index <= last;
         index = round_up(index + 1, floored))
        floors_raise_above(floors, handle_make((uint32_t)index, run.item));
    return true;
}
