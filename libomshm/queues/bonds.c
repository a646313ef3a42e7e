#include "queues/bonds.h"

#include "engine/lock.h"
#include "engine/turn.h"
#include "engine/visit.h"
#include "engine/wait_queue.h"
#include "queues/handles.h"
#include "queues/heap.h"

#include <inttypes.h>

enum outcome omi_fail_queue_handle(const struct view *view, omshm_queue queue)
{
    if (view_is_stale(view, view->om->header))
        return STALE_VIEW;
    return as_outcome(FAIL(OMSHM_ESTALE, name_of(view->om),
                           "%" PRIu64 " is not the handle of a queue, or that has been destroyed",
                           queue));
}

enum outcome omi_fail_member(const struct view *view)
{
    return stale_or_damaged(view, "a list of merged queues is damaged (I17)");
}

omi_status omi_fail_kind(const omshm *om, enum queue_kind kind)
{
    return FAIL(OMSHM_EINVAL, name_of(om), "%s",
                kind == QUEUE_BYTES
                    ? "the queue has OMSHM_QUEUE_BYTES, so it is for put and take"
                    : "the queue has no OMSHM_QUEUE_BYTES, so it is for push and pop");
}

/* ---- Carrying out a proposal ---- */

static bool is_under_way(const struct view *view, uint64_t merging)
{
    return FENCED_LOAD(&queues_of(view)->merging) == merging;
}

/* The members of `child` follow those of `parent`, and then one store makes the two one queue. */
static enum outcome join(const struct view *view, uint64_t merging, uint64_t parent, uint64_t child)
{
    struct head *heads = heads_of(view);
    uint64_t lesser = LOAD(&heads[handle_index(child)].bond);
    uint64_t greater = LOAD(&heads[handle_index(parent)].bond);
    uint32_t last = bond_index(greater);
    uint64_t entry = last < lanes_within(view) ? LOAD(&heads[last].entry) : 0;
    if (!is_under_way(view, merging) || bond_kind(lesser) != BOND_ROOT)
        return DONE;
    if (entry == 0)
        return omi_fail_member(view);
    if (last != bond_index(lesser)) {
        unsigned rank = (unsigned)max64(bond_rank(greater), bond_rank(lesser) + 1);
        if (entry_next(entry) == 0)
            COMPARE_AND_SWAP(&heads[last].entry, &entry,
                             entry_followed_by(entry, (uint32_t)handle_index(child)));
        COMPARE_AND_SWAP(&heads[handle_index(parent)].bond, &greater,
                         bond_make(BOND_ROOT, rank, handle_make(bond_index(lesser), greater)));
    }
    COMPARE_AND_SWAP(&heads[handle_index(child)].bond, &lesser, bond_make(BOND_CHILD, 0, parent));
    return DONE;
}

static void end(const struct view *view, uint64_t merging, uint64_t root)
{
    word64 *word = &heads_of(view)[handle_index(root)].bond;
    uint64_t bond = LOAD(word);
    if (is_under_way(view, merging) && bond_kind(bond) == BOND_ROOT)
        COMPARE_AND_SWAP(word, &bond, bond_make(BOND_DESTROYED, 0, bond & HANDLE_MASK));
}

enum outcome omi_bonds_help(const struct view *view)
{
    struct queues *queues = queues_of(view);
    uint64_t merging = FENCED_LOAD(&queues->merging);
    uint32_t owner = lock_owner((uint32_t)merging);
    if (owner == 0)
        return DONE;
    const word64 *proposal =
        queue_slot_at(view, owner <= slots_backed(view->om) ? owner : 1)->proposal;
    uint64_t handles[] = {LOAD(&proposal[0]), LOAD(&proposal[1])};
    if (!is_under_way(view, merging))
        return DONE;
    if (handle_index(max64(handles[0], handles[1])) >= lanes_within(view))
        return omi_fail_member(view);
    enum outcome outcome = DONE;
    if (handles[1] != 0)
        outcome = join(view, merging, handles[0], handles[1]);
    else
        end(view, merging, handles[0]);
    if (outcome != DONE)
        return outcome;
    if (handles[1] != 0)
        wake_one_if_any(&heads_of(view)[handle_index(handles[0])].consumers);
    wake_all_if_any(&heads_of(view)[handle_index(handles[handles[1] != 0])].consumers);
    COMPARE_AND_SWAP(&queues->merging, &merging, merging - owner);
    return DONE;
}

/* ---- Proposing ---- */

/* Sets *quiet to the word as it is between two proposals. */
static enum outcome await_no_proposal(const struct view *view, uint64_t *quiet)
{
    enum outcome outcome = omi_bonds_help(view);
    *quiet = FENCED_LOAD(&queues_of(view)->merging);
    return outcome == DONE && lock_owner((uint32_t)*quiet) != 0 ? AGAIN : outcome;
}

/* AGAIN unless the word is still `quiet`, in which case no bond has changed since. */
static enum outcome propose(struct writer *writer, uint64_t quiet, uint64_t parent, uint64_t child)
{
    const struct view *view = writer->view;
    if (view_is_stale(view, writer->header)) /* or it might be unable to finish within its turn */
        return STALE_VIEW;
    STORE(&queue_slot_of(writer)->proposal[0], parent);
    STORE(&queue_slot_of(writer)->proposal[1], child);
    if (!COMPARE_AND_SWAP(&queues_of(view)->merging, &quiet,
                          quiet + LOCK_VERSION_STEP + writer->owner))
        return AGAIN;
    enum outcome outcome = omi_bonds_help(view);
    return outcome == STALE_VIEW ? DONE : outcome; /* which was about a later proposal */
}

enum outcome omi_bonds_end(struct writer *writer, omshm_queue queue)
{
    uint64_t quiet;
    struct root root;
    enum outcome outcome = await_no_proposal(writer->view, &quiet);
    if (outcome != DONE || (outcome = find_root(writer->view, queue, &root)) != DONE)
        return outcome;
    STORE(&queues_of(writer->view)->dying, root.index);
    return propose(writer, quiet, handle_of(root), 0);
}

struct merge {
    omshm_queue a, b;
    bool has_joined;
};

static enum outcome try_merge(struct writer *writer, void *argument)
{
    struct merge *merge = argument;
    uint64_t quiet;
    struct root a;
    struct root b;
    enum outcome outcome = omi_gate_pass(writer);
    if (outcome != DONE || (outcome = await_no_proposal(writer->view, &quiet)) != DONE ||
        (outcome = find_root(writer->view, merge->a, &a)) != DONE ||
        (outcome = find_root(writer->view, merge->b, &b)) != DONE)
        return outcome;
    if (a.kind == QUEUE_COMBINING || b.kind == QUEUE_COMBINING)
        return as_outcome(FAIL(OMSHM_EINVAL, segment_of(writer),
                               "a queue with OMSHM_QUEUE_COMBINING cannot be merged"));
    if (a.width != b.width || a.kind != b.kind)
        return as_outcome(FAIL(OMSHM_EINVAL, segment_of(writer),
                               "a queue of width %u%s cannot be merged with one of width %u%s",
                               a.width, kind_words(a.kind), b.width, kind_words(b.kind)));
    merge->has_joined = handle_of(a) != handle_of(b);
    if (!merge->has_joined)
        return DONE;
    return bond_rank(a.bond) >= bond_rank(b.bond)
               ? propose(writer, quiet, handle_of(a), handle_of(b))
               : propose(writer, quiet, handle_of(b), handle_of(a));
}

int omshm_queue_merge(omshm *om, omshm_queue a, omshm_queue b, int *merged)
{
    struct merge merge = {a, b, false};
    omi_status status = expect_queues(&om);
    if (status == OMSHM_OK)
        status = update(om, try_merge, &merge);
    if (merged != NULL)
        *merged = status == OMSHM_OK && merge.has_joined;
    return status;
}

omi_status omi_queues_read(omshm *om, enum outcome (*read)(const struct view *view, void *argument),
                           void *argument)
{
    for (;;) {
        struct visit visit = visit_begin(om);
        enum outcome outcome = read(visit.view, argument);
        visit_end(visit);
        if (outcome == STALE_VIEW && (outcome = as_outcome(omi_view_refresh(om))) == DONE)
            continue;
        if (outcome != AGAIN)
            return as_status(outcome);
    }
}
