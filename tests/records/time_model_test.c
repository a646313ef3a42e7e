/*
 * Times and claims against a model, in lists of every kind and under a clock that the test sets. It
 * also runs with tiny ranges. The model learns from the segment when an expired item is freed, and
 * requires that no other has gone.
 */
#include "board.h"
#include "clock.h"

#include <string.h>

#define ATTACHMENTS 2U
#define MOST_JOBS 4000U
#define BATCH 20U

struct job {
    omshm_item item;
    uint64_t value, seed; /* of its data */
    uint32_t key, claims;
    omshm_times times;
    unsigned kind, claimant; /* 1 more than the attachment's number, or 0 */
    bool is_replaced;
};

/* Those of one list are in its order. */
static struct job jobs[MOST_JOBS];
static size_t count;

static const char *name;
static omshm *boards[ATTACHMENTS][KINDS];
static omshm_record record = OMSHM_RECORD_INIT;
static uint64_t now, horizon;
static omshm_item latest_claims[ATTACHMENTS];
static uint32_t keys;
static unsigned delayed_percent, expiring_percent;

/* ---- The model ---- */

static omshm_bytes data_of(uint64_t seed)
{
    return sample_data(seed, seed % 150);
}

static bool has_expired(const struct job *job)
{
    return job->claimant == 0 && job->times.expires_ns != 0 && job->times.expires_ns <= now;
}

static bool can_be_taken(const struct job *job)
{
    return job->claimant == 0 && job->times.due_ns <= now && !has_expired(job);
}

static struct job take_out(size_t at)
{
    struct job job = jobs[at];
    shift(&jobs[at], &jobs[at + 1], (--count - at) * sizeof *jobs);
    return job;
}

static void put_at_the_tail(struct job job)
{
    size_t at = job.kind == SORTED ? 0 : count;
    while (at < count && (jobs[at].kind != SORTED || jobs[at].value <= job.value))
        at++;
    REQUIRE(count < MOST_JOBS);
    shift(&jobs[at + 1], &jobs[at], (count++ - at) * sizeof *jobs);
    jobs[at] = job;
}

static void give_value(size_t at, uint64_t value)
{
    bool moves = jobs[at].kind == SORTED && value != jobs[at].value;
    jobs[at].value = value;
    if (moves)
        put_at_the_tail(take_out(at));
}

static size_t find_key(uint32_t key)
{
    size_t at = key != 0 ? 0 : count;
    while (at < count && (jobs[at].key != key || has_expired(&jobs[at])))
        at++;
    return at;
}

static void forget_the_freed(void)
{
    size_t kept = 0;
    for (size_t at = 0; at < count; at++)
        if (!has_expired(&jobs[at]) ||
            omshm_get(boards[0][OWN], jobs[at].item, &(uint64_t){0}) == OMSHM_OK)
            jobs[kept++] = jobs[at];
    count = kept;
}

static void require_is(const omshm_record *found, const struct job *job)
{
    REQUIRE(found->item == job->item && found->value == job->value);
    REQUIRE(bytes_equal(found->data, data_of(job->seed)));
    REQUIRE_EQUAL(found->claims, job->claims);
}

static void require_shows(omshm *lists[KINDS], bool has_claims)
{
    static omshm_entry entries[MOST_JOBS];
    for (unsigned kind = 0; kind < KINDS; kind++) {
        size_t listed = read_list(lists[kind], entries, MOST_JOBS);
        size_t seen = 0;
        for (size_t at = 0; at < count; at++) {
            struct job job = jobs[at];
            omshm_times times;
            job.claims *= has_claims;
            if (job.kind != kind)
                continue;
            REQUIRE(seen < listed && entries[seen++].item == job.item);
            REQUIRE_OK(omshm_read(lists[kind], job.item, &record));
            require_is(&record, &job);
            REQUIRE_OK(omshm_get_times(lists[kind], job.item, &times));
            REQUIRE(memcmp(&times, &job.times, sizeof times) == 0);
        }
        REQUIRE_EQUAL(seen, listed);
    }
    REQUIRE_OK(omshm_check(lists[OWN]));
}

/* ---- Calls ---- */

static uint64_t any_time(unsigned percent)
{
    return random_below(100) < percent ? now - 2 + random_below(horizon) : 0;
}

static omshm_times any_times(void)
{
    return (omshm_times){any_time(delayed_percent), any_time(expiring_percent)};
}

static uint32_t any_key(void)
{
    return random_below(8) == 0 ? 0 : 1 + (uint32_t)random_below(keys);
}

static void put(unsigned who, unsigned kind)
{
    struct job job = {0, random_below(500), random_bits(), any_key(), 0, any_times(), .kind = kind};
    unsigned flags = random_below(3) != 0 ? OMSHM_REPLACE : 0;
    size_t at = find_key(job.key);
    REQUIRE_STATUS(omshm_put_timed(boards[who][kind], OMSHM_TAIL, sample_key(job.key),
                                   data_of(job.seed), job.value, flags, job.times, &job.item),
                   at < count && flags == 0 ? OMSHM_EDUPKEY : OMSHM_OK);
    if (at == count) {
        put_at_the_tail(job);
    } else if (flags != 0) {
        REQUIRE_EQUAL(job.item, jobs[at].item);
        jobs[at].seed = job.seed;
        jobs[at].times = job.times;
        jobs[at].is_replaced |= jobs[at].claimant != who + 1 || latest_claims[who] != job.item;
        give_value(at, job.value);
    }
}

static void note_claim(struct job *job, unsigned who)
{
    latest_claims[who] = job->item;
    job->claims++;
    job->claimant = who + 1;
    job->is_replaced = false;
}

static void take(unsigned who, unsigned kind, unsigned flags)
{
    size_t at = count;
    for (size_t i = 0; i < count && (at == count || (flags & OMSHM_BACK)); i++)
        at = jobs[i].kind == kind && can_be_taken(&jobs[i]) ? i : at;
    REQUIRE_STATUS(omshm_take(boards[who][kind], flags, 0, &record),
                   at < count ? OMSHM_OK : OMSHM_EEMPTY);
    if (at == count)
        return;
    if (flags & OMSHM_CLAIM)
        note_claim(&jobs[at], who);
    require_is(&record, &jobs[at]);
    if ((flags & OMSHM_CLAIM) == 0)
        take_out(at);
}

static void claim(unsigned who, struct job *job)
{
    int expected = has_expired(job) ? OMSHM_ESTALE : job->claimant != 0 ? OMSHM_EEMPTY : OMSHM_OK;
    REQUIRE_STATUS(omshm_claim(boards[who][OWN], job->item, 0, &record), expected);
    if (expected == OMSHM_OK) {
        note_claim(job, who);
        require_is(&record, job);
    }
}

static void set_times(omshm *om, struct job *job)
{
    omshm_times times = any_times();
    REQUIRE_STATUS(omshm_set_times(om, job->item, times),
                   has_expired(job) ? OMSHM_ESTALE : OMSHM_OK);
    job->times = has_expired(job) ? job->times : times;
}

/* Of the first claimed job from this one on. */
static void end_claim(unsigned who, size_t at)
{
    static int (*const calls[])(omshm *, omshm_item) = {omshm_finish, omshm_release, omshm_unclaim,
                                                        omshm_reset_claims};
    while (at + 1 < count && jobs[at].claimant == 0)
        at++;
    struct job *job = &jobs[at];
    omshm *om = boards[who][OWN];
    int (*call)(omshm *, omshm_item) = calls[random_below(COUNT_OF(calls))];
    if (job->claimant == who + 1 && random_below(3) == 0)
        set_times(om, job);
    bool may = job->claimant == who + 1 || call == omshm_reset_claims;
    bool is_refused = call == omshm_finish && job->is_replaced;
    REQUIRE_STATUS(call(om, job->item), !may         ? OMSHM_EINVAL
                                        : is_refused ? OMSHM_ECHANGED
                                                     : OMSHM_OK);
    if (!may)
        return;
    job->claimant = 0;
    job->claims = call == omshm_reset_claims ? 0 : job->claims - (call == omshm_unclaim);
    if (call == omshm_finish && !is_refused)
        take_out(at);
}

static void compare_and_write(unsigned who, struct job *job)
{
    char expected[151];
    omshm_bytes data = data_of(job->seed);
    size_t size = data.size;
    bool knows = random_below(3) != 0;
    memcpy(expected, data.data, size);
    expected[size] = 0;
    if (!knows && size != 0 && random_below(2))
        expected[random_below(size)]++;
    else
        size += !knows;
    uint64_t seed = random_bits();
    int status = omshm_compare_write(boards[who][OWN], job->item, (omshm_bytes){expected, size},
                                     data_of(seed));
    if (status != OMSHM_ESTALE || !has_expired(job)) /* whose cells the call may have used */
        REQUIRE_STATUS(status, knows ? OMSHM_OK : OMSHM_ECHANGED);
    job->seed = knows ? seed : job->seed;
    job->is_replaced |= knows && job->claimant != who + 1;
}

static void look_up(omshm *om)
{
    static omshm_record records[BATCH];
    static char texts[BATCH][OMSHM_KEY_MAX];
    omshm_bytes wanted[BATCH] = {{NULL, 0}};
    uint32_t numbers[BATCH] = {0};
    size_t n = 1 + random_below(1 + random_below(BATCH));
    unsigned flags = random_below(4) == 0 ? OMSHM_TOUCH : 0;
    for (size_t i = 0; i < n; i++) {
        omshm_bytes key = sample_key(numbers[i] = 1 + (uint32_t)random_below(keys));
        wanted[i] = (omshm_bytes){memcpy(texts[i], key.data, key.size), key.size};
    }
    int expected = find_key(numbers[0]) < count ? OMSHM_OK : OMSHM_ENOKEY;
    REQUIRE_STATUS(omshm_find(om, wanted[0], &(omshm_item){0}), expected);
    REQUIRE_STATUS(omshm_lookup(om, wanted[0], 0, &record), expected);
    REQUIRE_OK(omshm_lookup_many(om, wanted, n, flags, records));
    for (size_t i = 0; i < n; i++) {
        size_t at = find_key(numbers[i]);
        REQUIRE((at == count) == (records[i].item == 0));
        if (at < count)
            require_is(&records[i], &jobs[at]);
        if (at < count && flags != 0)
            put_at_the_tail(take_out(at));
    }
}

/* The next claim notices the end of this claimant, before another can blur the moment. */
static void close_and_reopen(unsigned who)
{
    for (size_t at = 0; at < count; at++)
        jobs[at].claimant *= jobs[at].claimant != who + 1;
    close_board(boards[who]);
    open_board(attach(name, 0), boards[who]);
    REQUIRE_OK(omshm_maintain(boards[who][OWN], 0, 0));
}

static void pass_time(void)
{
    uint64_t kind = random_below(100);
    now = kind == 0   ? now - random_below(horizon)
          : kind == 1 ? now + random_below(horizon / 2)
                      : now + random_below(1 + horizon / 200);
    clock_stop_at(now);
}

static void change_one(unsigned who, unsigned kind, size_t at)
{
    omshm *om = boards[who][OWN];
    uint64_t dice = random_below(20);
    if (dice < 7) {
        end_claim(who, at);
    } else if (dice < 10) {
        set_times(om, &jobs[at]);
    } else if (dice < 12) {
        claim(who, &jobs[at]);
    } else if (dice < 14) {
        compare_and_write(who, &jobs[at]);
    } else if (dice < 16) {
        REQUIRE_OK(omshm_delete(om, take_out(at).item));
    } else if (dice < 17) {
        uint64_t value = random_below(500);
        REQUIRE_OK(omshm_set(om, jobs[at].item, value));
        give_value(at, value);
    } else {
        REQUIRE_OK(omshm_move_before(boards[who][kind], jobs[at].item, OMSHM_TAIL));
        jobs[at].kind = kind;
        put_at_the_tail(take_out(at));
    }
}

static void random_call(size_t aim, unsigned usual_kind)
{
    unsigned who = (unsigned)random_below(ATTACHMENTS);
    unsigned kind = random_below(4) != 0 ? usual_kind : (unsigned)random_below(KINDS);
    uint64_t dice = random_below(100);
    if (count == 0 || dice < (count < aim ? 50U : 10U))
        put(who, kind);
    else if (dice < 65)
        take(who, kind, (random_below(3) ? OMSHM_CLAIM : 0) | (random_below(4) ? 0 : OMSHM_BACK));
    else if (dice < 90)
        change_one(who, kind, random_below(count));
    else if (dice < 95)
        look_up(boards[who][kind]);
    else if (random_below(100) != 0)
        pass_time();
    else
        close_and_reopen(who);
    forget_the_freed();
}

static void require_all_expired_are_freed(omshm *om)
{
    REQUIRE_OK(omshm_expire(om));
    forget_the_freed();
    for (size_t at = 0; at < count; at++)
        REQUIRE(!has_expired(&jobs[at]));
}

START_TEST(random_calls_agree_with_the_model)
{
    static const unsigned percents[] = {0, 30, 90, 100};
    reseed((uint64_t)_i);
    clock_stop_at(now = 20000 * DAY);
    omshm *om = create_records(name = fresh_name(), 16, 0, 0);
    for (unsigned who = 0; who < ATTACHMENTS; who++)
        open_board(attach(name, 0), boards[who]);
    for (unsigned phase = 0; phase < 24; phase++) {
        size_t aim = random_below(phase % 3 ? 1500 : 60);
        bool in_section = _i % 2 == 1 && random_below(2);
        keys = 1 + (uint32_t)random_below(4 * aim + 1);
        horizon = random_below(2) ? 1000 : 10 * SECOND;
        delayed_percent = percents[random_below(COUNT_OF(percents))];
        expiring_percent = percents[random_below(COUNT_OF(percents))];
        REQUIRE(!in_section || omshm_read_lock(om) == OMSHM_OK);
        for (size_t call = 5000 / setting("OMSHM_TEST_SLOWDOWN", 1); call > 0; call--) {
            random_call(aim, phase % KINDS);
            REQUIRE(call % 250 != 0 || omshm_check(om) == OMSHM_OK);
        }
        require_shows(boards[0], true);
        REQUIRE(!in_section || omshm_read_unlock(om) == OMSHM_OK);
        omshm *copies[KINDS];
        open_board(restored_soundly(saved(om)), copies);
        require_shows(copies, false);
        close_board(copies);
        if (phase % 2 == 0)
            require_all_expired_are_freed(om);
        REQUIRE(phase % 4 != 0 || omshm_trim(om) == OMSHM_OK);
        forget_the_freed();
    }
    REQUIRE(stats_of(om).expired > 0);
    for (unsigned who = 0; who < ATTACHMENTS; who++)
        close_board(boards[who]);
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_calls_agree_with_the_model, 0, 4);
}
