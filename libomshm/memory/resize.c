#include "memory/resize.h"

#include "engine/grow.h"
#include "engine/turn.h"
#include "segment/space.h"

#define STEP_SHARE 8U  /* of the pool, by which it grows until that is its largest step */
#define LEAD_SHARE 64U /* likewise for a keeper's lead, until that is so many steps: */
#define STEPS_AHEAD 16U
#define SHORTAGE_NS (10 * NS_PER_MS) /* and a millisecond for each writer */
#define WORDS_A_TURN 8U              /* of the absent chunks */
#define WORD_ELEMENTS (64 * CHUNK)

const struct pool_plan *omi_plan_of_pool(const omshm *om, unsigned pool)
{
    for (const struct structure *const *each = om->structures; *each != NULL; each++)
        if ((*each)->pools[pool] != NULL)
            return (*each)->pools[pool];
    return NULL;
}

/* Makes the chunks with these bits of one word absent, or present. The caller holds both locks. */
static void flip_chunks(struct writer *writer, const struct pool_plan *plan, uint64_t first,
                        uint64_t bits)
{
    struct header *header = writer->header;
    word64 *word = absent_word(writer->view, plan->number, first);
    bool withdraws = (LOAD(word) & bits) == 0;
    uint64_t elements = CHUNK * (uint64_t)__builtin_popcountll(bits);
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add_in(&journal, REGION_ABSENT + plan->number, word, LOAD(word) ^ bits);
    journal_raise(&journal, &header->absent[plan->number], withdraws ? elements : -elements);
    if (plan->contract == NULL)
        journal_raise(&journal, &header->pools[plan->number].in_map,
                      withdraws ? -elements : elements);
    if (withdraws)
        journal_raise(&journal, &header->trimming.withdrawals, 1);
    omi_journal_commit(&journal);
}

/* ---- Growing ---- */

struct revival {
    const struct pool_plan *plan;
    uint64_t size;
    struct limit *limit;
};

/* Their memory may be zeros again, which is a change too. */
static enum outcome revive_run(struct writer *writer, const struct pool_plan *plan, struct span run)
{
    const struct view *view = writer->view;
    enum outcome outcome = lock_pool(writer, plan->number);
    if (outcome != DONE)
        return outcome;
    note_changes(view, plan->number, run.from, run.to - run.from);
    for (uint64_t bits = 0; run.from < run.to; run.from += CHUNK) {
        if (plan->contract == NULL)
            STORE(&map_of(view, plan)[run.from / CHUNK], UINT64_MAX);
        bits |= absent_bit(run.from);
        if (run.from + CHUNK == run.to || (run.from + CHUNK) % WORD_ELEMENTS == 0) {
            flip_chunks(writer, plan, run.from, bits);
            bits = 0;
        }
    }
    omi_lock_release(writer, 1U << HOLD_POOL);
    return DONE;
}

/* NOT_FOUND if too few are absent. Each turn brings a step back at most. */
static enum outcome try_revive(struct writer *writer, void *argument)
{
    const struct revival *revival = argument;
    const struct pool_plan *plan = revival->plan;
    const struct view *view = writer->view;
    writer->wait.limit = revival->limit;
    enum outcome outcome = lock_growth(writer);
    uint64_t size = present_count(view->om, plan->number);
    uint64_t left = min64(revival->size - min64(size, revival->size), plan->largest_step);
    uint64_t room = 0;
    for (struct span run = {0, 0}; outcome == DONE && left != 0; left -= run.to - run.from) {
        run.from = omi_find_chunk(view, plan->number, run.to, view->sizes[plan->number], true);
        run.to = omi_find_chunk(view, plan->number, run.from,
                                min64(run.from + left, view->sizes[plan->number]), false);
        if (run.from == run.to)
            return has_absent(view, plan->number) ? as_outcome(omi_fail_pool(view->om, plan))
                                                  : NOT_FOUND;
        if ((outcome = as_outcome(omi_space_commit(view, plan->number, run, &room))) == DONE)
            outcome = revive_run(writer, plan, run);
    }
    return outcome == DONE && present_count(view->om, plan->number) < revival->size ? AGAIN
                                                                                    : outcome;
}

/* Those who lack elements at the same size ask for the same fresh ones. */
enum outcome omi_pool_extend(struct writer *writer, const struct pool_plan *plan, uint64_t size,
                             bool may_sleep)
{
    const omshm *om = attachment_of(writer);
    uint64_t lacking = size - min64(present_count(om, plan->number), size);
    enum outcome outcome =
        plan->grow_others != NULL ? plan->grow_others(writer, size, may_sleep) : DONE;
    if (outcome == DONE && lacking != 0 && has_absent(writer->view, plan->number))
        outcome = omi_attempt(writer, try_revive, &(struct revival){plan, size, &(struct limit){0}},
                              may_sleep);
    if (outcome != DONE && outcome != NOT_FOUND && outcome != as_outcome(OMSHM_ETIMEDOUT))
        return outcome;
    uint64_t usable = LOAD(&pool_of(writer, plan->number)->usable);
    size = min64(size + LOAD(&om->header->absent[plan->number]), usable + lacking);
    return omi_grow_by_step(writer, plan->number, min64(size, plan->largest_size) / CHUNK * CHUNK,
                            may_sleep);
}

/* Before it gives up, it tries for no more than is needed. */
enum outcome omi_pool_grow_from(struct writer *writer, const struct pool_plan *plan, uint64_t size,
                                uint64_t elements, uint64_t most, bool may_sleep)
{
    omshm *om = attachment_of(writer);
    uint64_t step = min64(size / STEP_SHARE, plan->largest_step);
    uint64_t least = round_up(size + max64(elements, 1), CHUNK);
    uint64_t usual = within(round_up(min64(size + step, most), CHUNK), least, plan->largest_size);
    if (least > plan->largest_size)
        return as_outcome(
            FAIL(OMSHM_EFULL, name_of(om), "it has all the %s that its format allows", plan->name));
    enum outcome outcome = omi_pool_extend(writer, plan, usual, may_sleep);
    if (outcome == as_outcome(OMSHM_ENOSPC) && least < usual)
        outcome = omi_pool_extend(writer, plan, least, may_sleep);
    if (outcome == as_outcome(OMSHM_ENOSPC))
        om->is_short_until = omi_coarse_ns() + SHORTAGE_NS + active_slots_count(om) * NS_PER_MS;
    return outcome;
}

uint64_t omi_pool_lead(const omshm *om, const struct pool_plan *plan)
{
    return within(present_count(om, plan->number) / LEAD_SHARE, plan->most_batch,
                  (uint64_t)STEPS_AHEAD * plan->largest_step);
}

omi_status omi_pool_grow_ahead(struct writer *writer, const struct pool_plan *plan, uint64_t most)
{
    const omshm *om = attachment_of(writer);
    enum outcome outcome = DONE;
    for (unsigned steps = 0;
         outcome == DONE && steps < STEPS_AHEAD && present_count(om, plan->number) < most &&
         omi_pool_available(om, plan->number) < omi_pool_lead(om, plan);
         steps++)
        outcome = pool_grow(writer, plan, 1, most, true);
    return as_status(outcome);
}

struct reservation {
    uint64_t items;
    uint64_t sizes[POOL_LIMIT];
};

/* AGAIN if chunks that it needs have been withdrawn meanwhile. */
static enum outcome try_keep(struct writer *writer, void *argument)
{
    const struct reservation *reservation = argument;
    struct header *header = writer->header;
    enum outcome outcome = lock_growth(writer);
    for (unsigned pool = 0; pool < POOL_LIMIT && outcome == DONE; pool++)
        if (present_count(attachment_of(writer), pool) < reservation->sizes[pool])
            outcome = NOT_FOUND;
    if (outcome == DONE)
        STORE(&header->reserved,
              within(reservation->items, LOAD(&header->reserved), LOAD(&header->max_capacity)));
    return outcome;
}

static enum outcome revive_all(struct writer *writer, const uint64_t sizes[POOL_LIMIT])
{
    const omshm *om = attachment_of(writer);
    enum outcome outcome = DONE;
    for (unsigned pool = 0; pool < POOL_LIMIT && outcome == DONE; pool++) {
        struct revival revival = {omi_plan_of_pool(om, pool), sizes[pool], NULL};
        if (present_count(om, pool) < sizes[pool] && revival.plan != NULL)
            outcome = attempt_until_done(writer, try_revive, &revival);
    }
    return outcome == NOT_FOUND
               ? as_outcome(FAIL(OMSHM_ECORRUPT, name_of(om), "a pool has less than its size (I6)"))
               : outcome;
}

omi_status omi_pools_reserve(struct writer *writer, uint64_t items, uint64_t retired)
{
    const omshm *om = attachment_of(writer);
    struct reservation reservation = {items, {items + retired}};
    enum outcome outcome = as_outcome(omi_plan_sizes(om, reservation.sizes));
    while (outcome == DONE &&
           (outcome = attempt_until_done(writer, try_keep, &reservation)) == NOT_FOUND &&
           (outcome = omi_grow_at_once(writer, reservation.sizes, true)) == DONE)
        outcome = revive_all(writer, reservation.sizes);
    return as_status(outcome);
}

/* ---- Shrinking ---- */

uint64_t omi_pool_wanted(const omshm *om, const struct pool_plan *plan)
{
    unsigned pool = plan->number;
    uint64_t least = plan->least_size != NULL ? plan->least_size(om) : 0;
    uint64_t used = max64(pool_handed_out(om, pool), LOAD(&om->header->pools[pool].peak));
    return plan->contract != NULL
               ? least
               : max64(max64(least, used), LOAD(&om->header->trimming.kept[pool]));
}

struct withdrawal {
    const struct pool_plan *plan;
    uint64_t passed;
    uint64_t in_use; /* of a pool that contracts */
};

static bool can_go(const struct view *view, const struct withdrawal *withdrawal, uint64_t first)
{
    const struct pool_plan *plan = withdrawal->plan;
    if (!is_present(view, plan->number, first))
        return false;
    if (plan->contract != NULL)
        return first >= withdrawal->in_use;
    return LOAD(&map_of(view, plan)[first / CHUNK]) == UINT64_MAX &&
           (plan->summarise == NULL || plan->summarise(view, first / CHUNK, view));
}

static enum outcome try_withdraw(struct writer *writer, void *argument)
{
    struct withdrawal *withdrawal = argument;
    const struct pool_plan *plan = withdrawal->plan;
    const struct view *view = writer->view;
    enum outcome outcome = lock_growth(writer);
    if (outcome != DONE || (outcome = lock_pool(writer, plan->number)) != DONE)
        return outcome;
    if (is_noting(view))
        return NO_ROOM;
    uint64_t wanted = omi_pool_wanted(view->om, plan);
    if (plan->contract != NULL &&
        ((outcome = plan->contract(writer, wanted, &withdrawal->in_use)) != DONE ||
         withdrawal->in_use > wanted))
        return outcome;
    uint64_t size = present_count(view->om, plan->number);
    uint64_t usable = LOAD(&pool_of(writer, plan->number)->usable);
    uint64_t end = min64(usable, view->sizes[plan->number]);
    end -= min64(withdrawal->passed, end);
    for (unsigned words = 0; words < WORDS_A_TURN && end != 0 && size >= wanted + CHUNK; words++) {
        uint64_t bits = 0;
        do {
            COUNT_STEP();
            end -= CHUNK;
            withdrawal->passed += CHUNK;
            if (can_go(view, withdrawal, end)) {
                bits |= absent_bit(end);
                size -= CHUNK;
            }
        } while (end % WORD_ELEMENTS != 0 && size >= wanted + CHUNK);
        if (bits != 0)
            flip_chunks(writer, plan, end, bits);
    }
    STORE(&pool_of(writer, plan->number)->rover, 0); /* so that the high chunks go on emptying */
    return end != 0 && size >= wanted + CHUNK ? DONE : NOT_FOUND;
}

enum outcome omi_pool_withdraw(struct writer *writer, const struct pool_plan *plan,
                               uint64_t *passed, bool may_sleep)
{
    struct withdrawal withdrawal = {plan, *passed / CHUNK * CHUNK, 0};
    enum outcome outcome = omi_attempt(writer, try_withdraw, &withdrawal, may_sleep);
    *passed = withdrawal.passed;
    return outcome;
}
