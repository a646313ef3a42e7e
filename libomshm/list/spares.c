#include "list/spares.h"

#include "engine/lock.h"

/* Reusing members costs a new era, which every reader notices, so they are gathered first. */
#define RESTING_BATCH 64U

#define LARGEST_BATCH THRESHOLD(64U, 2U)
#define BATCH_SHARE THRESHOLD(256U, 64U)

/* Some spares, and the region that they lie in. */
struct shelf {
    struct spares *spares;
    unsigned region;
};

static struct shelf own_shelf(const struct writer *writer, unsigned level)
{
    return (struct shelf){&tree_slot_of(writer)->spares[level != 0], REGION_TREE_SLOTS};
}

static struct shelf shelf_in_use(const struct writer *writer, unsigned level)
{
    return is_tree(writer->view) && !lock_is_held(writer, HOLD_SPARES)
               ? own_shelf(writer, level)
               : (struct shelf){common_spares(writer->header, level), REGION_BASE};
}

/*
 * Slot n may keep twice its batch and one more, so all slots together keep less than 4.5% of the
 * members, or 6.3% in the tests' build. The regions have more than that to spare (sweep.c, tree.c),
 * so no one ever needs those of a slot that is idle or stopped.
 */
static uint32_t batch_of(const struct writer *writer, unsigned level)
{
    return (uint32_t)min64((uint32_t)last_at(writer->view, level) / (BATCH_SHARE * writer->owner),
                           LARGEST_BATCH);
}

static uint64_t never_used(const struct writer *writer, unsigned level)
{
    uint64_t end = last_at(writer->view, level) + 1;
    return end - min64(LOAD(&common_spares(writer->header, level)->fresh), end);
}

static uint64_t in_common(const struct writer *writer, unsigned level)
{
    return never_used(writer, level) + chained(common_spares(writer->header, level));
}

uint64_t omi_spare_groups(const struct writer *writer)
{
    return in_common(writer, 0) +
           (is_tree(writer->view) ? chained(own_shelf(writer, 0).spares) : 0);
}

/* Returns the header's chain of ready members, after ending their rest if that is due. */
static inline uint64_t wake_if_due(struct writer *writer, unsigned level)
{
    struct spares *common = common_spares(writer->header, level);
    uint64_t resting = LOAD(&common->resting);
    if (chain_count(LOAD(&common->ready)) == 0 &&
        (chain_count(resting) >= RESTING_BATCH || never_used(writer, level) == 0)) {
        era_advance(writer->header);
        struct journal journal = {0};
        journal_add(&journal, &common->ready, resting);
        journal_add(&journal, &common->resting, 0);
        omi_journal_commit(writer, &journal);
    }
    return LOAD(&common->ready);
}

/* The last of a chain's first `count` members, or 0 on damage. */
static uint32_t nth_of(const struct view *view, unsigned level, uint64_t chain, uint32_t count)
{
    uint32_t member = chain_first(chain);
    for (; count > 1 && view_has_member(view, level, member); count--)
        member = neighbour_at(view, level, member, false);
    return view_has_member(view, level, member) ? member : 0;
}

/* The link of a chain's last member means nothing until a journal makes the chain longer. */
static omi_status return_resting(struct writer *writer, unsigned level)
{
    struct shelf own = own_shelf(writer, level);
    struct spares *common = common_spares(writer->header, level);
    uint64_t ours = LOAD(&own.spares->resting);
    uint64_t theirs = LOAD(&common->resting);
    if (chain_count(ours) == 0)
        return OMSHM_OK;
    uint32_t last = chain_count(ours) <= LARGEST_BATCH + 1
                        ? nth_of(writer->view, level, ours, chain_count(ours))
                        : 0;
    if (last == 0)
        return fail_level(attachment_of(writer), level);
    STORE(&links_at(writer->view, level)[last], pair_make(chain_first(theirs), GROUP_UNLINKED));
    struct journal journal = {0};
    journal_add(&journal, &common->resting,
                pair_make(chain_first(ours), chain_count(ours) + chain_count(theirs)));
    journal_add_in(&journal, own.region, &own.spares->resting, 0);
    omi_journal_commit(writer, &journal);
    return OMSHM_OK;
}

/* The header keeps one, for a merge (transfer.c). */
static omi_status fetch_batch(struct writer *writer, unsigned level)
{
    const struct view *view = writer->view;
    struct spares *common = common_spares(writer->header, level);
    uint64_t most = min64(batch_of(writer, level), max64(in_common(writer, level), 1) - 1);
    if (most == 0)
        return OMSHM_OK;
    uint64_t ready = wake_if_due(writer, level);
    bool reuses = chain_count(ready) != 0;
    uint32_t first = reuses ? chain_first(ready) : (uint32_t)LOAD(&common->fresh);
    uint32_t count = (uint32_t)min64(most, reuses ? chain_count(ready) : never_used(writer, level));
    for (uint32_t member = first; !reuses && member < first + count; member++)
        STORE(&links_at(view, level)[member], pair_make(member + 1, GROUP_UNLINKED));
    uint32_t last = nth_of(view, level, first, count);
    if (last == 0)
        return fail_level(view->om, level);
    struct journal journal = {0};
    if (reuses)
        journal_add(&journal, &common->ready,
                    pair_make(neighbour_at(view, level, last, false), chain_count(ready) - count));
    else
        journal_add(&journal, &common->fresh, first + count);
    struct shelf own = own_shelf(writer, level);
    journal_add_in(&journal, own.region, &own.spares->ready, pair_make(first, count));
    omi_journal_commit(writer, &journal);
    return OMSHM_OK;
}

static bool own_suffice(const struct writer *writer, unsigned level, unsigned plans)
{
    const struct spares *own = own_shelf(writer, level).spares;
    return (!(plans & WILL_TAKE) || chain_count(LOAD(&own->ready)) != 0) &&
           (!(plans & WILL_FREE) || chain_count(LOAD(&own->resting)) < batch_of(writer, level));
}

enum outcome omi_spares_exchange(struct writer *writer, unsigned level, unsigned plans)
{
    if (lock_is_held(writer, HOLD_SPARES) || own_suffice(writer, level, plans))
        return DONE;
    enum outcome outcome = lock_take(writer, HOLD_SPARES, &list_header(writer->header)->spares_lock,
                                     "the lock of the free groups");
    if (outcome == DONE)
        outcome = as_outcome(return_resting(writer, level));
    if (outcome == DONE && !own_suffice(writer, level, plans & WILL_TAKE))
        outcome = as_outcome(fetch_batch(writer, level));
    if (outcome == DONE && own_suffice(writer, level, plans))
        omi_lock_release(writer, 1U << HOLD_SPARES);
    return outcome;
}

enum outcome omi_spares_pick(struct writer *writer, unsigned level, unsigned keep, uint32_t *member)
{
    struct shelf shelf = shelf_in_use(writer, level);
    bool is_common = shelf.region == REGION_BASE;
    if (is_common && in_common(writer, level) <= keep)
        return NO_SPARE;
    uint64_t ready = is_common ? wake_if_due(writer, level) : LOAD(&shelf.spares->ready);
    *member = chain_count(ready) != 0 ? chain_first(ready) : (uint32_t)LOAD(&shelf.spares->fresh);
    return view_has_member(writer->view, level, *member)
               ? DONE
               : as_outcome(fail_level(attachment_of(writer), level));
}

void omi_spares_take(const struct writer *writer, struct journal *journal, unsigned level,
                     uint32_t member)
{
    struct shelf shelf = shelf_in_use(writer, level);
    uint32_t count = chain_count(LOAD(&shelf.spares->ready));
    if (count != 0)
        journal_add_in(journal, shelf.region, &shelf.spares->ready,
                       pair_make(neighbour_at(writer->view, level, member, false), count - 1));
    else
        journal_add_in(journal, shelf.region, &shelf.spares->fresh, member + 1);
}

void omi_spares_free(const struct writer *writer, struct journal *journal, unsigned level,
                     uint32_t member)
{
    struct shelf shelf = shelf_in_use(writer, level);
    uint64_t resting = LOAD(&shelf.spares->resting);
    journal_add_in(journal, links_region(level), &links_at(writer->view, level)[member],
                   pair_make(chain_first(resting), GROUP_UNLINKED));
    journal_add_in(journal, shelf.region, &shelf.spares->resting,
                   pair_make(member, chain_count(resting) + 1));
}
