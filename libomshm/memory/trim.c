#include "memory/trim.h"

#include "engine/grow.h"
#include "engine/recover.h"
#include "engine/turn.h"
#include "engine/visit.h"
#include "memory/resize.h"
#include "segment/liveness.h"
#include "segment/space.h"

#define WINDOW_NS (4000 * NS_PER_MS)
#define SLACK_SHARE 8U                    /* of what a pool has needed, that it keeps beyond that */
#define LEAST_SLACK_SHARE 64U             /* when another pool is short of memory */
#define WORTH_BYTES (UINT64_C(192) << 10) /* a smaller surplus stays, unless someone asks */

#define DRAIN_EVERY 16U                     /* windows, while a surplus stays as it is */
#define PUNCHED_AT_ONCE (UINT64_C(1) << 18) /* elements, which fill whole huge pages */

/* A step in passing takes a quarter of the time since the last one, within these bounds. */
#define SHORTEST_STEP_NS (NS_PER_MS / 4)
#define LONGEST_STEP_NS (20 * NS_PER_MS)
#define BETWEEN_STEPS_NS (2 * NS_PER_MS)

#define LOOK_EVERY_NS (1000 * NS_PER_MS) /* whether there is anything to do */
#define RETRY_EVERY_NS (50 * NS_PER_MS)  /* while someone is in the way */
#define PATIENCE_NS (1000 * NS_PER_MS)   /* with such a one, of a call that is to finish the work */
#define SHORT_PATIENCE_NS (150 * NS_PER_MS) /* enough for a lease to be renewed */

enum stage { IDLE, SHED, GATHER, DRAIN, GATHER_AGAIN, WITHDRAW, GRACE, PUNCH };

struct trim {
    struct writer *writer;
    enum stage stage;
    unsigned pool;
    uint64_t cursor;
    bool may_sleep;
    bool takes_all;       /* of any surplus, however small */
    uint64_t withdrawals; /* when the punching began */
    struct laggard laggard;
};

/* ---- How much there is to give ---- */

static bool is_worth(const omshm *om, unsigned pool, uint64_t wanted)
{
    uint64_t size = present_count(om, pool);
    return size > wanted + wanted / SLACK_SHARE &&
           omi_scale_bytes(&om->geometry, pool, size) -
                   omi_scale_bytes(&om->geometry, pool, wanted) >=
               WORTH_BYTES;
}

/* Whether any pool is well above what it must keep, or else what is in use at present. */
static bool has_spare_memory(const omshm *om, bool at_present)
{
    bool found = LOAD(&om->header->trimming.punched) != LOAD(&om->header->trimming.withdrawals);
    for (unsigned pool = 0; pool < POOL_LIMIT && !found; pool++) {
        const struct pool_plan *plan = omi_plan_of_pool(om, pool);
        if (plan != NULL)
            found = is_worth(om, pool,
                             max64(plan->least_size != NULL ? plan->least_size(om) : 0,
                                   at_present ? pool_handed_out(om, pool) : 0));
    }
    return found;
}

/* Unless `forgets`, the pools keep what they have needed in the window that ends. */
static void begin_window(omshm *om, unsigned slack_share, bool forgets)
{
    struct trimming *trimming = &om->header->trimming;
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
        word64 *peak = &om->header->pools[pool].peak;
        uint64_t used = pool_handed_out(om, pool);
        uint64_t needed = forgets ? used : max64(used, LOAD(peak));
        STORE(&trimming->kept[pool], slack_share != 0 ? needed + needed / slack_share : 0);
        STORE(peak, forgets ? 0 : used);
    }
    RAISE(&trimming->windows, 1);
    STORE(&trimming->window_end, omi_now_ns() + WINDOW_NS);
}

/* ---- The stages. Each returns DONE if it has more to do, and NOT_FOUND if it has finished. ----
 */

static enum outcome shed(struct trim *trim)
{
    const omshm *om = attachment_of(trim->writer);
    bool has_freed = false;
    for (const struct structure *const *each = om->structures; *each != NULL; each++)
        has_freed |= (*each)->shed != NULL && (*each)->shed(trim->writer);
    return has_freed && trim->cursor++ < omi_space_used(attachment_of(trim->writer)) >> 12
               ? DONE
               : NOT_FOUND;
}

/* Writers may go on freeing elements as fast, so it stops after as many batches as the pool has. */
static enum outcome gather(struct trim *trim, const struct pool_plan *plan)
{
    if (plan->contract != NULL ||
        trim->cursor++ >
            present_count(attachment_of(trim->writer), plan->number) / plan->least_batch)
        return NOT_FOUND;
    return omi_pool_gather(trim->writer, plan, trim->may_sleep);
}

/* One cached element keeps its pages. But this stops all writers, so it is not repeated in vain. */
static enum outcome drain(const struct trim *trim, const struct pool_plan *plan)
{
    const omshm *om = attachment_of(trim->writer);
    struct trimming *trimming = &om->header->trimming;
    uint64_t left_over = LOAD(&trimming->left_over[plan->number]);
    if (trim->takes_all || LOAD(&trimming->windows) % DRAIN_EVERY == 0 ||
        omi_pool_available(om, plan->number) > left_over + left_over / SLACK_SHARE)
        omi_pool_drain(trim->writer, plan, trim->takes_all);
    return NOT_FOUND;
}

static enum outcome withdraw(struct trim *trim, const struct pool_plan *plan)
{
    const omshm *om = attachment_of(trim->writer);
    enum outcome outcome = omi_pool_withdraw(trim->writer, plan, &trim->cursor, trim->may_sleep);
    if (outcome == NOT_FOUND)
        STORE(&om->header->trimming.left_over[plan->number], omi_pool_available(om, plan->number));
    if (outcome == NO_ROOM)
        omi_rounds_end_if_idle(trim->writer);
    return outcome;
}

/* NO_ROOM while the grace period lasts. */
static enum outcome try_punch(struct writer *writer, void *argument)
{
    struct trim *trim = argument;
    const struct view *view = writer->view;
    enum outcome outcome = lock_growth(writer);
    if (outcome != DONE || !omi_grace_is_over(writer, &trim->laggard))
        return outcome != DONE ? outcome : NO_ROOM;
    if (trim->stage == GRACE)
        return NOT_FOUND;
    uint64_t size = view->sizes[trim->pool];
    struct span run = {omi_find_chunk(view, trim->pool, min64(trim->cursor, size), size, true), 0};
    trim->cursor = run.to = omi_find_chunk(
        view, trim->pool, run.from, min64(round_up(run.from + 1, PUNCHED_AT_ONCE), size), false);
    if (run.from < run.to)
        omi_space_punch(view->om, trim->pool, run);
    else if (has_absent(view, trim->pool) || trim->takes_all)
        omi_release_beyond(view->om, trim->pool);
    return run.from < run.to ? DONE : NOT_FOUND;
}

static enum outcome take_step(struct trim *trim)
{
    const omshm *om = attachment_of(trim->writer);
    const struct pool_plan *plan = omi_plan_of_pool(om, trim->pool);
    trim->laggard = (struct laggard){0, NULL};
    if (trim->stage == SHED)
        return shed(trim);
    if (plan == NULL && trim->stage != GRACE)
        return NOT_FOUND;
    if (trim->stage >= GRACE)
        return omi_attempt(trim->writer, try_punch, trim, trim->may_sleep);
    return trim->stage == DRAIN      ? drain(trim, plan)
           : trim->stage == WITHDRAW ? withdraw(trim, plan)
                                     : gather(trim, plan);
}

/* ---- From stage to stage ---- */

static bool has_surplus(const struct trim *trim)
{
    const omshm *om = attachment_of(trim->writer);
    const struct pool_plan *plan = omi_plan_of_pool(om, trim->pool);
    return plan != NULL && (trim->takes_all || is_worth(om, trim->pool, omi_pool_wanted(om, plan)));
}

/* The pools come by number, and so the items before the pools that follow them. */
static void go_on(struct trim *trim)
{
    struct trimming *trimming = &trim->writer->header->trimming;
    trim->cursor = 0;
    if (trim->stage == SHED || trim->stage == WITHDRAW) {
        trim->pool = trim->stage == SHED ? 0 : trim->pool + 1;
        while (trim->pool < POOL_LIMIT && !has_surplus(trim))
            trim->pool++;
        bool has_holes_to_make =
            trim->takes_all || LOAD(&trimming->punched) != LOAD(&trimming->withdrawals);
        trim->stage = trim->pool < POOL_LIMIT ? GATHER : has_holes_to_make ? GRACE : IDLE;
        trim->pool %= POOL_LIMIT;
    } else if (trim->stage == GRACE) {
        trim->withdrawals = LOAD(&trimming->cleared);
        trim->stage = PUNCH;
    } else if (trim->stage != PUNCH) {
        trim->stage++;
    } else if (++trim->pool == POOL_LIMIT) {
        STORE(&trimming->punched, trim->withdrawals);
        *trim = (struct trim){.writer = trim->writer, .stage = IDLE};
    }
}

/* Whether it is right to try again at once, after a step that someone was in the way of. */
static bool clears_the_way(struct trim *trim, enum outcome outcome, uint64_t deadline)
{
    omshm *om = attachment_of(trim->writer);
    struct slot *slot = outcome == BLOCKED ? slot_of_owner(om, trim->writer->wait.obstacle.owner)
                                           : trim->laggard.slot;
    if (omi_recover_if_dead(om, slot))
        return true;
    uint64_t now = omi_now_ns();
    uint64_t until = trim->laggard.until != 0 ? trim->laggard.until : now + NS_PER_MS;
    if (until > deadline || (trim->laggard.until == 0 && !trim->may_sleep) ||
        (slot != NULL && omi_activity(om, &slot->origin, LOAD(&slot->owner)) == ACTIVITY_STOPPED))
        return false;
    omi_sleep_ns(until - min64(now, until));
    return true;
}

/*
 * Takes steps for so long, or without limit if it may sleep: `time` is then its patience. Returns
 * DONE, a failure, or BLOCKED if someone stays in the way.
 */
static enum outcome take_steps(struct trim *trim, uint64_t time)
{
    struct writer *writer = trim->writer;
    struct limit *own_limit = writer->wait.limit;
    enum outcome outcome = DONE;
    for (uint64_t deadline = omi_now_ns() + time;
         outcome == DONE && trim->stage != IDLE && (trim->may_sleep || omi_now_ns() < deadline);) {
        struct limit no_time = {.timeout_ms = 0};
        writer->wait.limit = &no_time;
        outcome = take_step(trim);
        if (outcome == NOT_FOUND)
            go_on(trim);
        if (outcome == DONE || outcome == NOT_FOUND) {
            deadline = trim->may_sleep ? omi_now_ns() + time : deadline;
            outcome = DONE;
        } else if (!is_failure(outcome) || outcome == as_outcome(OMSHM_ETIMEDOUT)) {
            outcome =
                !is_failure(outcome) && clears_the_way(trim, outcome, deadline) ? DONE : BLOCKED;
        }
    }
    writer->wait.limit = own_limit;
    return outcome;
}

/* ---- Who takes the steps ---- */

static enum outcome trim_now(struct writer *writer, unsigned slack_share, uint64_t patience)
{
    omshm *om = attachment_of(writer);
    struct trim trim = {writer, SHED, .may_sleep = true, .takes_all = slack_share == 0};
    while (shed(&trim) == DONE)
        continue;
    begin_window(om, slack_share, true);
    om->elements_freed = 0;
    return take_steps(&trim, patience);
}

omi_status omi_trim(struct writer *writer)
{
    enum outcome outcome = trim_now(writer, 0, PATIENCE_NS);
    return is_failure(outcome) ? as_status(outcome) : OMSHM_OK;
}

/* A time in the segment may be that of another clock. */
static bool has_come(uint64_t time, uint64_t now)
{
    return time - now - 1 > WINDOW_NS;
}

/* Goes on with the work that all calls share, and returns when more is due. */
static uint64_t resume(struct writer *writer, bool may_sleep)
{
    omshm *om = attachment_of(writer);
    struct trimming *trimming = &om->header->trimming;
    omi_rounds_end_if_idle(writer);
    uint64_t stage = LOAD(&trimming->stage);
    struct trim trim = {writer,
                        (enum stage)(stage % 8),
                        (unsigned)(stage / 8 % POOL_LIMIT),
                        LOAD(&trimming->cursor),
                        may_sleep,
                        .withdrawals = stage / 8 / POOL_LIMIT};
    uint64_t now = omi_now_ns();
    uint64_t stepped_at = LOAD(&trimming->stepped_at);
    bool begins =
        (trim.stage == IDLE || trim.stage == GRACE) && has_come(LOAD(&trimming->window_end), now);
    if (trim.stage == IDLE && !has_spare_memory(om, false))
        return NEVER;
    if (begins && LOAD(&trimming->window_end) == 0) {
        begin_window(om, SLACK_SHARE, false); /* the first has shown nothing yet */
        begins = false;
    }
    if (trim.stage == IDLE && !begins)
        return LOAD(&trimming->window_end);
    if ((now - stepped_at < BETWEEN_STEPS_NS && !may_sleep) ||
        !COMPARE_AND_SWAP(&trimming->stepped_at, &stepped_at, now))
        return now + BETWEEN_STEPS_NS;
    if (begins) {
        begin_window(om, SLACK_SHARE, false);
        trim = (struct trim){writer, SHED, .may_sleep = may_sleep};
        stepped_at = now;
    }
    enum outcome outcome = take_steps(
        &trim, may_sleep ? SHORT_PATIENCE_NS
                         : within((now - stepped_at) / 4, SHORTEST_STEP_NS, LONGEST_STEP_NS));
    STORE(&trimming->cursor, 0); /* which suits any stage */
    STORE(&trimming->stage, is_failure(outcome)
                                ? IDLE
                                : (trim.withdrawals * POOL_LIMIT + trim.pool) * 8 + trim.stage);
    STORE(&trimming->cursor, trim.cursor);
    STORE(&trimming->stepped_at, now = omi_now_ns());
    return trim.stage == IDLE || is_failure(outcome)    ? LOAD(&trimming->window_end)
           : outcome == DONE || trim.laggard.until != 0 ? now + BETWEEN_STEPS_NS
                                                        : now + RETRY_EVERY_NS;
}

uint64_t omi_trim_in_passing(struct writer *writer)
{
    return min64(resume(writer, false), omi_now_ns() + LOOK_EVERY_NS);
}

uint64_t omi_trim_as_keeper(struct writer *writer)
{
    return resume(writer, true);
}

static uint64_t bytes_handed_out(const omshm *om)
{
    uint64_t bytes = 0;
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
        bytes += omi_scale_bytes(&om->geometry, pool, pool_handed_out(om, pool));
    return bytes;
}

/* After a try in vain, the refusals that follow stay quick, until much more has been freed. */
bool omi_trim_for_room(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    bool is_as_before = writer->trim_refused_with != 0 &&
                        bytes_handed_out(om) + WORTH_BYTES > writer->trim_refused_with;
    if ((is_as_before && omi_now_ns() < writer->trim_refused_until) || !has_spare_memory(om, true))
        return false;
    uint64_t before = omi_space_used(om);
    trim_now(writer, LEAST_SLACK_SHARE, is_as_before ? BETWEEN_STEPS_NS : SHORT_PATIENCE_NS);
    bool has_given = omi_space_used(om) < before;
    writer->trim_refused_until = omi_now_ns() + LOOK_EVERY_NS;
    writer->trim_refused_with = has_given ? 0 : bytes_handed_out(om);
    return has_given;
}

/* Whoever has drained a burst, or leaves last, does not wait for a window to end. */
void omi_trim_at_close(omshm *om)
{
    struct writer *writer = writer_find(om);
    if ((writer != NULL ? writer->calls != 0 || writer->updates == 0 : !has_drained(om)) ||
        !has_spare_memory(om, true) || writer_enter(om, &writer) != OMSHM_OK)
        return;
    bool is_last = active_slots_count(om) == 1;
    if (!is_last && !has_drained(om))
        resume(writer, true);
    else if (!is_last || !omi_object_unlinked(&om->object))
        trim_now(writer, SLACK_SHARE, SHORT_PATIENCE_NS);
    writer_leave(writer, OMSHM_OK);
}
