#include "list/ring.h"

#include "engine/lock.h"

/* Reusing groups costs a new era, which every reader notices, so they are gathered first. */
#define RESTING_BATCH 64U

static uint64_t never_used(const struct writer *writer)
{
    uint64_t end = last_group(writer->view) + 1;
    return end - min64(LOAD(&list_header(writer->header)->fresh_group), end);
}

uint64_t omi_ring_stock(const struct writer *writer)
{
    return never_used(writer) + chain_count(LOAD(&list_header(writer->header)->spare)) +
           chain_count(LOAD(&list_header(writer->header)->resting));
}

enum outcome omi_ring_pick(struct writer *writer, unsigned keep, uint32_t *group)
{
    struct header *header = writer->header;
    if (omi_ring_stock(writer) <= keep)
        return NO_SPARE;
    uint64_t spare = LOAD(&list_header(header)->spare);
    uint64_t resting = LOAD(&list_header(header)->resting);
    if (chain_count(spare) == 0 &&
        (chain_count(resting) >= RESTING_BATCH || never_used(writer) == 0)) {
        era_advance(header);
        struct journal journal = {0};
        journal_add(&journal, &list_header(header)->spare, resting);
        journal_add(&journal, &list_header(header)->resting, 0);
        omi_journal_commit(writer, &journal);
        spare = resting;
    }
    *group = chain_count(spare) != 0 ? chain_first(spare)
                                     : (uint32_t)LOAD(&list_header(header)->fresh_group);
    return view_has_group(writer->view, *group) ? DONE : as_outcome(fail_ring(writer));
}

static void set_next(struct journal *journal, word64 *links, uint32_t next)
{
    journal_add_in(journal, REGION_LINKS, links, pair_make(next, links_prev(LOAD(links))));
}

static void set_prev(struct journal *journal, word64 *links, uint32_t prev)
{
    journal_add_in(journal, REGION_LINKS, links, pair_make(links_next(LOAD(links)), prev));
}

/*
 * Here and in omi_ring_unlink(), the order of the stores lets a reader walk in either direction
 * after each one: whatever it can reach has its links, and the group in question is empty.
 */
omi_status omi_ring_link(struct writer *writer, struct journal *journal, uint32_t group,
                         uint32_t prev, uint32_t next, enum trend trend)
{
    struct header *header = writer->header;
    word64 *links = links_of(writer->view);
    if (max64(prev, next) > last_group(writer->view))
        return fail_ring(writer);
    omi_status status = omi_group_label(writer, group, prev, next, trend);
    if (status != OMSHM_OK)
        return status;
    uint32_t spares = chain_count(LOAD(&list_header(header)->spare));
    if (spares != 0)
        journal_add(journal, &list_header(header)->spare,
                    pair_make(links_next(LOAD(&links[group])), spares - 1));
    else
        journal_raise(journal, &list_header(header)->fresh_group);
    journal_add_in(journal, REGION_LINKS, &links[group], pair_make(next, prev));
    set_next(journal, &links[prev], group);
    set_prev(journal, &links[next], group);
    return OMSHM_OK;
}

omi_status omi_ring_unlink(struct writer *writer, uint32_t group)
{
    struct header *header = writer->header;
    word64 *links = links_of(writer->view);
    if (ring_has_only(writer->view, group))
        return OMSHM_OK;
    uint32_t next = links_next(LOAD(&links[group]));
    uint32_t prev = links_prev(LOAD(&links[group]));
    if (max64(prev, next) > last_group(writer->view))
        return fail_ring(writer);
    uint64_t resting = LOAD(&list_header(header)->resting);
    struct journal journal = {0};
    bool is_front = LOAD(&list_header(header)->front) == group;
    if (is_front && next == 0)
        front_will_retreat(header);
    if (is_front)
        journal_add(&journal, &list_header(header)->front, next != 0 ? next : prev);
    set_next(&journal, &links[prev], next);
    set_prev(&journal, &links[next], prev);
    journal_add_in(&journal, REGION_LINKS, &links[group],
                   pair_make(chain_first(resting), GROUP_UNLINKED));
    journal_add(&journal, &list_header(header)->resting,
                pair_make(group, chain_count(resting) + 1));
    omi_journal_commit(writer, &journal);
    return OMSHM_OK;
}
