/*
 * Keeping stale handles stale, without a word for each free index.
 *
 * A snapshot has the free indices in runs, with one generation for each (snapshot/format.h). A
 * restore gives position words to those up to the last item. The runs beyond that go into the
 * pool's floors (segment/layout.h), and their indices are fresh again.
 */
#ifndef OMSHM_LIST_GENERATIONS_H
#define OMSHM_LIST_GENERATIONS_H

#include "snapshot/snapshot.h"

/* The `prepare` and the `summarise` of the pool of indices. */
void omi_indices_prepare(const struct view *view, uint32_t first, uint32_t count);
bool omi_indices_summarise(const struct view *view, uint64_t chunk, const struct view *into);

/* Writes the runs of a copy's view, or only counts them if `writer` is NULL. Returns how many. */
uint64_t omi_write_runs(const struct view *view, struct snapshot_writer *writer);

/* What the first pass finds in a snapshot's runs and items. */
struct index_survey {
    uint64_t end;     /* the highest index that it tells of */
    uint64_t top;     /* the highest that needs its position word */
    uint64_t covered; /* indices that it tells of, some perhaps twice */
    uint64_t last;    /* of the latest run */
    uint64_t retired; /* at most */
};

/* False if the record is impossible. */
bool omi_survey_record(struct index_survey *survey, omshm_entry record, bool is_item);

/*
 * Gives the free indices of a run their words, up to `top`, and else their floors. It counts the
 * words in *placed, and is false if the run is one index that has a word already.
 */
bool omi_place_run(const struct view *view, omshm_entry run, uint64_t top, uint64_t *placed);

#endif
