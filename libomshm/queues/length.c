/* The length of a queue: the counts of its lanes, and of those that they have yet to absorb. */
#include "engine/turn.h"
#include "queues/combining/serving.h"
#include "queues/handles.h"
#include "queues/lanes.h"

#define LENGTH_TRIES 100U
#define MOST_VISITS 51200U /* to lanes in further tries: twice what the widest queue needs */

struct sum {
    uint64_t elements, visits;
    uint64_t locks; /* each rises with every hold, and within one the count only rises or falls */
    bool is_exact, is_held, lags;
};

/* The last member that a lane's count includes, where `intake` and `state` were seen together. */
static uint32_t covered(const struct view *view, uint32_t member, unsigned lane, uint64_t intake,
                        uint64_t state, uint32_t end)
{
    uint32_t reach = intake_reach(intake) != 0 ? intake_reach(intake) : member;
    if (intake_flip(intake) == state_unpack(state).flip || reach >= end)
        return reach;
    uint32_t next = entry_next(LOAD(&heads_of(view)[reach].entry));
    reach = next < end ? intake_reach(LOAD(&lanes_of(view)[next + lane].intake)) : 0;
    return reach != 0 ? reach : next;
}

/* AGAIN if the root's lane has absorbed another meanwhile. */
static enum outcome add_lane(const struct view *view, const struct root *root, unsigned lane,
                             struct sum *sum)
{
    uint32_t end = lanes_within(view) - root->width + 1;
    uint64_t first_intake = LOAD(&lanes_of(view)[root->index + lane].intake);
    uint32_t member = root->index;
    for (uint32_t steps = 0; steps < end; steps++) {
        COUNT_STEP();
        const struct lane *each = &lanes_of(view)[member + lane];
        uint32_t lock = LOAD(&each->lock);
        uint64_t intake = LOAD(&each->intake);
        uint64_t state = LOAD(&each->state);
        uint32_t last = covered(view, member, lane, intake, state, end);
        if (pair_high(LOAD(&each->intake)) != pair_high(intake))
            return AGAIN;
        sum->elements +=
            root->kind == QUEUE_COMBINING ? omi_binary_count(view, each) : state >> COUNT_SHIFT;
        sum->visits++;
        sum->locks += lock;
        sum->is_held |= lock_owner(lock) != 0;
        sum->lags |= member != root->index;
        member = last == bond_index(root->bond) ? 0
                 : last < end                   ? entry_next(LOAD(&heads_of(view)[last].entry))
                                                : end;
        if (member >= end)
            break;
        if (member == 0 || bond_kind(LOAD(&heads_of(view)[member].bond)) != BOND_CHILD)
            return pair_high(LOAD(&lanes_of(view)[root->index + lane].intake)) ==
                           pair_high(first_intake)
                       ? DONE
                       : AGAIN;
    }
    return lanes_within(view) - root->width + 1 != end ? AGAIN : omi_fail_member(view);
}

static enum outcome add_lanes(const struct view *view, omshm_queue queue, struct sum *sum)
{
    struct root root;
    enum outcome outcome = find_root(view, queue, &root);
    *sum = (struct sum){0, 0, LOAD(view->era) << 40, root.width == 1, false, false};
    if (outcome != DONE)
        return outcome;
    for (unsigned lane = 0; lane < root.width && outcome == DONE; lane++)
        outcome = add_lane(view, &root, lane, sum);
    sum->locks += root.bond;
    return root_stands(view, &root) ? outcome : AGAIN;
}

/* An exact pop that holds a lane may have chosen its element before a merge that the sum shows. */
static bool is_in_doubt(struct sum sum)
{
    return sum.is_exact && sum.is_held && sum.lags;
}

static enum outcome try_catch_up(struct writer *writer, void *queue)
{
    struct root root;
    enum outcome outcome = resolve(writer->view, *(const omshm_queue *)queue, &root);
    /* Beside further merges it stops, or each lane would have more to do than the last. */
    uint64_t bond = root.bond;
    for (unsigned lane = 0; outcome == DONE && lane < root.width && root.bond == bond; lane++)
        if (lags(&lanes_of(writer->view)[root.index + lane], &root))
            outcome = omi_lane_visit(writer, &root, lane);
    return outcome;
}

static bool has_work_for_a_writer(const struct view *view, omshm_queue queue)
{
    struct root root;
    bool found = lock_owner((uint32_t)LOAD(&queues_of(view)->merging)) != 0;
    if (find_root(view, queue, &root) == DONE)
        for (unsigned lane = 0; lane < root.width; lane++)
            found |= lags(&lanes_of(view)[root.index + lane], &root);
    return found;
}

struct measuring {
    omshm_queue queue;
    bool may_write, must_write, has_written;
    struct sum sum;
};

/* Two equal sums in a row were true between them. */
static enum outcome measure(const struct view *view, void *argument)
{
    struct measuring *length = argument;
    length->must_write =
        length->may_write && !length->has_written && has_work_for_a_writer(view, length->queue);
    if (length->must_write)
        return DONE;
    enum outcome outcome = add_lanes(view, length->queue, &length->sum);
    uint64_t work = 0;
    for (unsigned tries = 0; outcome == DONE && tries < LENGTH_TRIES; tries++) {
        struct sum before = length->sum;
        outcome = add_lanes(view, length->queue, &length->sum);
        length->must_write = length->may_write && is_in_doubt(length->sum);
        if (length->must_write || (work += length->sum.visits) > MOST_VISITS ||
            (before.elements == length->sum.elements && before.locks == length->sum.locks &&
             !is_in_doubt(length->sum)))
            break;
    }
    return outcome;
}

int omshm_queue_length(omshm *om, omshm_queue queue, uint64_t *elements)
{
    omi_status status = elements != NULL ? expect_queues(&om) : fail_null("elements");
    struct measuring length = {.queue = queue, .must_write = false};
    for (unsigned tries = 0; status == OMSHM_OK; tries++) {
        length.may_write = om->object.writable && tries < LENGTH_TRIES;
        status = omi_queues_read(om, measure, &length);
        if (status != OMSHM_OK || !length.must_write)
            break;
        status = update(om, try_catch_up, &queue);
        length.has_written = true;
    }
    if (status == OMSHM_OK)
        *elements = length.sum.elements;
    return status;
}
