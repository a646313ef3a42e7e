/* omshm_combine(): the read-optimised construction of Aksenov et al. (2018), Listing 2. */
#include "combine/combine.h"

#include "combine/readers.h"
#include "engine/audit.h"
#include "engine/recover.h"
#include "engine/registry.h"
#include "engine/turn.h"
#include "snapshot/snapshot.h"

#include <string.h>

#define COMBINER_NAME "the combiner"

/* Updates that wait for sleepers make everyone sleep, so only a starving reader asks them to. */
#define FIRST_PATIENCE_NS 2000U
#define USUAL_REFUSALS THRESHOLD(6U, 0U)
#define FIRST_DEFERRAL_NS UINT64_C(100000)
#define MOST_DEFERRALS 8U /* each twice as long as the last */
#define MOST_RAISES 4U    /* of the patience, each to 16 times as much */

struct job {
    omshm_apply *apply;
    void *context, *request;
    size_t size;
    bool serves_no_one; /* a read whose `apply` knows no update */

    struct call call;
    unsigned refusals;   /* invitations that were taken back before it could use them */
    unsigned deferrals;  /* times that it has let others run their own updates first */
    uint32_t first_hold; /* of the lock, that a repair has seen */
};

static enum outcome fail_abandoned(const struct writer *writer)
{
    return as_outcome(FAIL(OMSHM_EABANDONED, segment_of(writer),
                           "a process died while it was changing the structure that the combiner "
                           "guards; omshm_combine_repair() must put that right"));
}

static ALWAYS_INLINE void apply_own(const struct writer *writer, struct combiner *combiner,
                                    omshm_apply *apply, void *context, void *request)
{
    STORE(&combiner->applying, writer->owner);
    apply(context, request);
    STORE(&combiner->applying, 0);
}

/* ---- As the combiner ---- */

/*
 * Runs the others' updates, and then invites their reads. Earlier reads may keep it from both.
 * Without an `apply` it returns AGAIN at the first update that could run.
 */
static enum outcome serve(struct writer *writer, omshm_apply *apply, void *context, bool is_alone)
{
    struct combiner *combiner = combiner_of(writer->view);
    if (LOAD(&combiner->station.waiting) == 0)
        return DONE;
    struct round round = omi_round_begin(writer, &combiner->station, 0);
    uint32_t readers = 0;
    for (uint32_t client; (client = omi_round_next(&round)) != 0;) {
        if (kind_of(round.state) == KIND_READ) {
            readers |= slot_bit(client);
            continue;
        }
        is_alone = is_alone || omi_exclude_readers(writer) == DONE;
        if (!is_alone || apply == NULL) {
            recall_all(&combiner->station);
            return is_alone ? AGAIN : BLOCKED;
        }
        if (!omi_round_take(&round, REQUEST_TAKEN))
            continue;
        RAISE(&writer->slot->turn, 2); /* so that lock_timeout_ms is for one request */
        STORE(&combiner->applying, client);
        apply(context, request_of(writer->view, client)->payload);
        omi_hand_back(writer, client, REQUEST_ANSWERED);
        STORE(&combiner->applying, 0);
    }
    if (readers != 0)
        omi_invite_readers(writer, readers, round.began);
    return DONE;
}

static NOINLINE void serve_and_leave(struct writer *writer, omshm_apply *apply, void *context)
{
    serve(writer, apply, context, true);
    station_leave(writer, HOLD_COMBINER);
}

/* ---- Attempts ---- */

static struct request_draft draft_of(const struct writer *writer, const struct job *job,
                                     unsigned kind)
{
    return (struct request_draft){&combiner_of(writer->view)->station, 0, kind, job->request,
                                  kind == KIND_UPDATE ? job->size : 0};
}

static enum outcome take_reply(const struct writer *writer, const struct job *job)
{
    if (job->call.reply == REQUEST_BROKEN)
        return fail_abandoned(writer);
    memcpy(job->request, own_request(writer)->payload, job->size);
    return DONE;
}

static bool has_run(const struct job *job)
{
    return job->call.reply == REQUEST_ANSWERED || job->call.reply == REQUEST_BROKEN;
}

/* Meanwhile its request keeps new reads from going straight in. */
static enum outcome wait_for_reader(struct writer *writer, struct call *call,
                                    const struct request_draft *draft)
{
    omi_call_begin_waiting(writer, call);
    omi_call_publish(writer, call, draft);
    return BLOCKED;
}

/* The owner of an update can run it, and then invites this read, unless it is stopped. */
static enum outcome defer_to_updates(struct writer *writer, struct job *job,
                                     const struct request_draft *draft)
{
    omi_call_publish(writer, &job->call, draft);
    station_leave(writer, HOLD_COMBINER);
    omi_ring_owed_bells(&writer->wait);
    omi_sleep_ns(FIRST_DEFERRAL_NS << job->deferrals++);
    return AGAIN;
}

static enum outcome try_update(struct writer *writer, void *argument)
{
    struct job *job = argument;
    struct combiner *combiner = combiner_of(writer->view);
    struct request_draft draft = draft_of(writer, job, KIND_UPDATE);
    if (!job->call.is_out && LOAD(&combiner->abandoned))
        return fail_abandoned(writer);
    enum outcome outcome = station_enter(writer, &job->call, HOLD_COMBINER, COMBINER_NAME, draft);
    if (outcome != DONE || has_run(job))
        return outcome == DONE ? take_reply(writer, job) : outcome;
    if (!lock_is_held(writer, HOLD_COMBINER) || LOAD(&combiner->abandoned))
        return AGAIN;
    if (!is_sole_reader(writer, combiner) && omi_exclude_readers(writer) != DONE)
        return wait_for_reader(writer, &job->call, &draft);
    apply_own(writer, combiner, job->apply, job->context, job->request);
    serve_and_leave(writer, job->apply, job->context);
    return DONE;
}

/* DONE once its flag is raised and no update can begin. */
static enum outcome admit_read(struct writer *writer, struct job *job)
{
    struct combiner *combiner = combiner_of(writer->view);
    struct request *request = own_request(writer);
    bool is_free = read_begin(writer, combiner);
    bool is_invited = job->call.is_out && phase_of(LOAD(&request->state)) == REQUEST_INVITED;
    if (is_free || (is_invited && omi_call_end(writer, &job->call, true) == REQUEST_INVITED))
        return DONE;
    read_end(writer);
    if (LOAD(&combiner->abandoned))
        return fail_abandoned(writer);
    uint64_t raises =
        within(job->refusals, USUAL_REFUSALS, USUAL_REFUSALS + MOST_RAISES) - USUAL_REFUSALS;
    STORE(&request->patience, FIRST_PATIENCE_NS << 4 * raises);
    struct request_draft draft = draft_of(writer, job, KIND_READ);
    enum outcome outcome = station_enter(writer, &job->call, HOLD_COMBINER, COMBINER_NAME, draft);
    if (outcome != DONE)
        return outcome;
    if (!lock_is_held(writer, HOLD_COMBINER) || LOAD(&combiner->abandoned)) {
        job->refusals++;
        return AGAIN;
    }
    outcome = serve(writer, job->serves_no_one ? NULL : job->apply, job->context, false);
    if (outcome == BLOCKED)
        return wait_for_reader(writer, &job->call, &draft);
    if (outcome == AGAIN && job->deferrals < MOST_DEFERRALS)
        return defer_to_updates(writer, job, &draft);
    SET_BITS(&combiner->readers, slot_bit(writer->owner));
    STORE(&request->reading, 1);
    station_leave(writer, HOLD_COMBINER);
    return DONE;
}

static enum outcome try_read(struct writer *writer, void *argument)
{
    struct job *job = argument;
    enum outcome outcome = admit_read(writer, job);
    if (outcome != DONE)
        return outcome;
    if (job->call.is_out)
        omi_call_end(writer, &job->call, true);
    omi_ring_owed_bells(&writer->wait); /* those who sleep there can read meanwhile */
    job->apply(job->context, job->request);
    read_end(writer);
    return DONE;
}

/* A repair sets `abandoned` before it frees the lock, so one hold is all that this waits for. */
static enum outcome try_repair(struct writer *writer, void *argument)
{
    struct job *job = argument;
    struct combiner *combiner = combiner_of(writer->view);
    uint32_t lock = LOAD(&combiner->station.lock);
    job->first_hold = job->first_hold != 0 ? job->first_hold : lock;
    if ((lock_owner(lock) == 0 || lock != job->first_hold) && !LOAD(&combiner->abandoned))
        return DONE;
    enum outcome outcome = lock_take(writer, HOLD_COMBINER, &combiner->station.lock, COMBINER_NAME);
    if (outcome == DONE && LOAD(&combiner->abandoned)) {
        job->apply(job->context, NULL);
        STORE(&combiner->abandoned, 0);
    }
    return outcome;
}

/* No read can begin on an abandoned structure, but then hardly anyone wants the lock. */
static enum outcome try_between_updates(struct writer *writer, void *argument)
{
    struct job *job = argument;
    struct combiner *combiner = combiner_of(writer->view);
    if (!LOAD(&combiner->abandoned)) {
        enum outcome outcome = try_read(writer, job);
        return outcome == as_outcome(OMSHM_EABANDONED) ? AGAIN : outcome;
    }
    enum outcome outcome = lock_take(writer, HOLD_COMBINER, &combiner->station.lock, COMBINER_NAME);
    if (outcome == DONE)
        job->apply(job->context, job->request);
    return outcome;
}

/* ---- The calls ---- */

/* A failure counts only once the request is withdrawn, which is too late if it is running. */
static omi_status run_job(omshm *om, attempt_function *attempt, struct job *job)
{
    struct writer *writer = NULL;
    omi_status status = expect_feature(&om, OMSHM_COMBINER);
    if (status != OMSHM_OK || (status = omi_writer_enter_aside(om, &writer)) != OMSHM_OK)
        return status;
    do {
        status = as_status(attempt_until_done(writer, attempt, job));
        if (job->call.is_out) {
            omi_call_end(writer, &job->call, status == OMSHM_ECORRUPT);
            status = has_run(job) ? as_status(take_reply(writer, job)) : status;
        }
    } while (job->call.is_out);
    return writer_leave(writer, status);
}

static NOINLINE omi_status combine(omshm *om, omshm_apply *apply, void *context, void *request,
                                   size_t size, unsigned flags)
{
    struct job job = {apply, context, request != NULL ? request : &(max_align_t){0}, .size = size};
    if (apply == NULL || (request == NULL && size != 0))
        return fail_null(apply == NULL ? "apply" : "request");
    if (size > OMSHM_REQUEST_MAX)
        return FAIL(OMSHM_EINVAL, NULL, "the request has %zu bytes, and the limit is %u", size,
                    OMSHM_REQUEST_MAX);
    omi_status status = verify_known_flags(flags, OMSHM_COMBINE_READ);
    return status == OMSHM_OK ? run_job(om, flags != 0 ? try_read : try_update, &job) : status;
}

/* These two are try_read() and try_update() for a call that meets no one. */
static ALWAYS_INLINE bool read_at_once(struct writer *writer, omshm_apply *apply, void *context,
                                       void *request)
{
    bool may_read = read_begin(writer, combiner_of(writer->view));
    if (LIKELY(may_read))
        apply(context, request);
    read_end(writer);
    return may_read;
}

static ALWAYS_INLINE bool update_at_once(struct writer *writer, omshm_apply *apply, void *context,
                                         void *request)
{
    struct combiner *combiner = combiner_of(writer->view);
    word32 *lock = &combiner->station.lock;
    uint32_t free_word = LOAD(lock);
    if (UNLIKELY((lock_owner(free_word) | caller_of(writer)->times_served) != 0 ||
                 lock_ends_era(free_word)) ||
        UNLIKELY(!lock_try(writer, lock, free_word)))
        return false;
    bool may_update = !LOAD(&combiner->abandoned) && is_sole_reader(writer, combiner);
    if (LIKELY(may_update))
        apply_own(writer, combiner, apply, context, request);
    if (UNLIKELY(LOAD(&combiner->station.waiting) != 0) && may_update) {
        writer->locks[HOLD_COMBINER] = lock;
        writer->holding = 1U << HOLD_COMBINER;
        serve_and_leave(writer, apply, context);
    } else {
        STORE(lock, free_word + LOCK_VERSION_STEP);
    }
    return may_update;
}

int omshm_combine(omshm *om, omshm_apply *apply, void *context, void *request, size_t size,
                  unsigned flags)
{
    struct writer *writer = omi_thread_asides;
    if (UNLIKELY(om == NULL || attachment_of(writer) != om || writer->view != view_newest(om)) ||
        UNLIKELY(apply == NULL || request == NULL || size > OMSHM_REQUEST_MAX) ||
        UNLIKELY((flags & ~OMSHM_COMBINE_READ) != 0 || writer->calls != 0 || writer->is_borrowing))
        return combine(om, apply, context, request, size, flags);
    writer->calls = 1;
    INCREMENT(&writer->slot->turn);
    bool is_done = flags != 0 ? read_at_once(writer, apply, context, request)
                              : update_at_once(writer, apply, context, request);
    INCREMENT(&writer->slot->turn);
    writer->calls = 0;
    bell_answer(writer->slot);
    return LIKELY(is_done) ? OMSHM_OK : combine(om, apply, context, request, size, flags);
}

int omshm_combine_repair(omshm *om, omshm_apply *repair, void *context)
{
    struct job job = {.apply = repair, .context = context};
    return repair != NULL ? run_job(om, try_repair, &job) : fail_null("repair");
}

omi_status omi_between_updates(omshm *om, omshm_apply *function, void *context, void *argument)
{
    struct job job = {function, context, argument, .serves_no_one = true};
    if ((om->features & OMSHM_COMBINER) && om->object.writable && !omi_thread_is_aside(om))
        return run_job(om, try_between_updates, &job);
    function(context, argument);
    return OMSHM_OK;
}

/* ---- The structure ---- */

/* Another's update is over once it has its reply. */
static omi_status repair(struct writer *heir)
{
    struct combiner *combiner = combiner_of(heir->view);

    if (!lock_is_held(heir, HOLD_COMBINER))
        return OMSHM_OK;
    uint32_t client = LOAD(&combiner->applying);
    if (client > slots_used(heir->view->om))
        return omi_fail_repair(heir);
    bool is_anothers = client != 0 && client != heir->owner;
    bool is_broken = is_anothers && is_in_hands_of(request_of(heir->view, client), heir->owner);
    if (is_broken || client == heir->owner)
        STORE(&combiner->abandoned, 1);
    if (is_broken)
        omi_hand_back(heir, client, REQUEST_BROKEN);
    STORE(&combiner->applying, 0);
    recall_all(&combiner->station);
    return OMSHM_OK;
}

/* Its calls go on meanwhile. */
static omi_status check(const struct view *view, struct tally used[POOL_LIMIT])
{
    (void)used;
    const struct combiner *combiner = combiner_of(view);
    uint32_t lock = LOAD(&combiner->station.lock);
    if (LOAD(&combiner->abandoned) > 1 ||
        (LOAD(&combiner->applying) != 0 && lock_owner(lock) == 0 &&
         LOAD(&combiner->station.lock) == lock))
        return FAULT(view->om, "I19", "%s", "the combiner is damaged");
    return OMSHM_OK;
}

/*
 * A read-only saver cannot keep updates out. But if none is under way at one instant while no call
 * is, each has made all of its calls or none. A repair marks the structure before it ends an
 * update.
 */
static void note(const struct view *view, struct copy *copy)
{
    const struct combiner *combiner = combiner_of(view);
    bool is_updating = LOAD(&combiner->applying) != 0;
    bool is_abandoned = LOAD(&combiner->abandoned) != 0;
    copy->marks = is_abandoned ? SNAPSHOT_ABANDONED : 0;
    copy->is_untimely = is_updating && !is_abandoned && !view->om->object.writable &&
                        !omi_thread_is_aside(view->om);
}

static void fill_stats(const struct view *view, omshm_stats *stats)
{
    stats->abandoned = LOAD(&combiner_of(view)->abandoned) != 0;
}

static void restore_marks(const struct view *view, uint64_t features)
{
    STORE(&combiner_of(view)->abandoned, (features & SNAPSHOT_ABANDONED) != 0);
}

static const struct snapshot_part part = {.note = note, .restore_marks = restore_marks};

/* clang-format off */
const struct structure omi_combiner = {
    .feature = OMSHM_COMBINER,
    .regions = {[REGION_COMBINER] = {sizeof(struct combiner), .scale = SCALE_ONE}},
    .locks = {[HOLD_COMBINER] = {REGION_COMBINER, 0, 0, OMSHM_LOCK_COMBINER, "the combiner"}},
    .repair = repair,
    .check = check,
    .stat = fill_stats,
    .snapshot = &part,
};
/* clang-format on */
