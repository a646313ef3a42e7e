#include "engine/wait_queue.h"

#include "engine/writer.h"

#define LOOK_EVERY_NS (500 * NS_PER_MS) /* at the segment's name */
#define LATE_MS 20U                     /* a watcher that is later than this has gone */
#define FUTILE_MS 10U                   /* between two vain searches for a watcher */
#define LONGEST_NAP_NS (20000 * NS_PER_MS)
#define SLEEPERS_A_WATCH 8U /* so many others together look about as often as a watcher */

/* A sleeper's futex bits say what it is good for, and how much it needs, as a power of two.
 * A poller has its channels in place of the need. */
enum { WATCHES = 1, COULD_WATCH = 2, SHARES_A_WATCHERS_FATE = 4, NEEDS_ONE = 8 };

/* ---- Limits ---- */

omi_status omi_verify_timeout(const omshm *om, int timeout_ms)
{
    return timeout_ms >= -1
               ? OMSHM_OK
               : FAIL(OMSHM_EINVAL, om != NULL && !is_alias(om) ? name_of(om) : NULL,
                      "the timeout is %d ms; it must be 0 or more, or -1 for no limit", timeout_ms);
}

uint64_t omi_limit_deadline(struct limit *limit)
{
    if (limit->deadline == 0)
        limit->deadline =
            limit->timeout_ms > 0 ? omi_now_ns() + (uint64_t)limit->timeout_ms * NS_PER_MS : NEVER;
    return limit->deadline;
}

omi_status omi_limit_look(const omshm *om, struct limit *limit)
{
    if (!limit->while_linked || omi_now_ns() < limit->next_look)
        return OMSHM_OK;
    if (omi_object_unlinked(&om->object))
        return FAIL(OMSHM_EUNLINKED, name_of(om), "its name has been removed");
    limit->next_look = omi_now_ns() + LOOK_EVERY_NS;
    return OMSHM_OK;
}

omi_status omi_fail_interrupted(void)
{
    return FAIL(OMSHM_EINTR, NULL, "a signal handler ended the wait");
}

/* ---- Watchers ---- */

static uint32_t to_ms(uint64_t ns)
{
    return (uint32_t)(ns / NS_PER_MS);
}

static bool is_on_watch(uint64_t watcher, uint64_t now)
{
    return watcher != 0 && pair_high(watcher) + LATE_MS - to_ms(now) <= to_ms(LONGEST_NAP_NS);
}

/* One of a watcher's own attachment is no use, but it may have been taken for that too long ago. */
static void recruit(struct wait_queue *queue, uint64_t now, bool is_urgent)
{
    if ((!is_urgent && to_ms(now) - LOAD(&queue->futile_at) < FUTILE_MS) ||
        omi_futex_wake(&queue->state, 1, COULD_WATCH))
        return;
    STORE(&queue->futile_at, to_ms(now));
    omi_futex_wake(&queue->state, 1, SHARES_A_WATCHERS_FATE);
}

void omi_post_watchers(struct wait_queue *queue, uint64_t watch_ns)
{
    uint64_t now = omi_now_ns();
    unsigned on_watch = 0;
    bool is_too_slow = false;
    for (unsigned i = 0; i < 2; i++) {
        uint64_t watcher = LOAD(&queue->watchers[i]);
        on_watch += is_on_watch(watcher, now);
        is_too_slow |=
            is_on_watch(watcher, now) && (int32_t)(pair_high(watcher) - to_ms(now + watch_ns)) > 0;
    }
    if (is_too_slow)
        omi_futex_wake(&queue->state, 2, WATCHES);
    if (on_watch < 2)
        recruit(queue, now, on_watch == 0);
}

/* Returns the sleeper's futex bit. If that is WATCHES, *place now holds `own`. */
static uint32_t try_to_watch(struct wait_queue *queue, unsigned watchers, uint64_t own,
                             uint64_t now, word64 **place)
{
    uint64_t seen[] = {LOAD(&queue->watchers[0]), LOAD(&queue->watchers[1])};
    unsigned on_watch = 0;
    uint32_t bit = COULD_WATCH;
    for (unsigned i = 0; i < 2; i++) {
        on_watch += is_on_watch(seen[i], now);
        if (is_on_watch(seen[i], now) && pair_low(seen[i]) == pair_low(own))
            bit = SHARES_A_WATCHERS_FATE;
    }
    unsigned vacant = is_on_watch(seen[0], now);
    *place = &queue->watchers[vacant];
    if (on_watch < watchers && bit == COULD_WATCH && COMPARE_AND_SWAP(*place, &seen[vacant], own)) {
        bit = WATCHES;
        on_watch++;
    }
    if (watchers == 2 && on_watch < 2)
        recruit(queue, now, false);
    return bit;
}

/* ---- Sleeping and waking ---- */

/* Naps that begin together end at all times, so that one soon replaces a watcher that has left. */
static uint64_t long_nap(const omshm *om, uint64_t watch_ns, uint64_t now)
{
    uint64_t spread = watch_ns * (active_slots_count(om) / SLEEPERS_A_WATCH + 1);
    return min64(watch_ns + scramble(now) % (2 * spread), LONGEST_NAP_NS);
}

omi_status omi_nap(const struct writer *writer, struct wait_queue *queue, struct nap *nap)
{
    const omshm *om = attachment_of(writer);
    struct limit *limit = nap->limit;
    uint64_t now = omi_now_ns();
    uint64_t watch_end = min64(now + nap->watch_ns, nap->alarm != 0 ? nap->alarm : NEVER);
    uint64_t own = pair_make((uint32_t)(om->token >> TOKEN_PID_BITS), to_ms(watch_end));
    word64 *place;
    uint32_t bit = try_to_watch(queue, nap->watchers, own, now, &place);
    uint64_t until = nap->until != 0 ? nap->until : NEVER;
    nap->has_watched = bit == WATCHES;
    if (nap->has_watched || until == NEVER)
        until = min64(until, nap->has_watched ? watch_end : now + long_nap(om, nap->watch_ns, now));
    if (limit != NULL)
        until = min64(min64(until, omi_limit_deadline(limit)),
                      limit->while_linked ? limit->next_look : NEVER);
    for (uint64_t most = 1; nap->need != 0 && most <= UINT32_MAX / NEEDS_ONE; most *= 2)
        bit |= nap->need <= most ? (uint32_t)most * NEEDS_ONE : 0;
    if (nap->channels != 0)
        bit = (nap->watchers != 0 ? bit : 0) | nap->channels * NEEDS_ONE;
    bool is_interrupted = !omi_futex_wait(&queue->state, nap->ticket, until, bit);
    if (attachment_of(writer) == NULL)
        return FAIL(OMSHM_EINVAL, NULL, "another thread closed the attachment during this call");
    if (nap->has_watched)
        COMPARE_AND_SWAP(place, &own, 0);
    return is_interrupted && limit != NULL && limit->heeds_signals ? omi_fail_interrupted()
                                                                   : OMSHM_OK;
}

/* Makes every ticket void, and returns the new state. */
static uint32_t announce(struct wait_queue *queue, uint32_t cleared)
{
    uint32_t state = LOAD(&queue->state);
    while (!COMPARE_AND_SWAP(&queue->state, &state, (state + QUEUE_WAKING_STEP) & ~cleared))
        continue;
    return (state + QUEUE_WAKING_STEP) & ~cleared;
}

/* A sleeper that has come since has changed the state again, or finds that this has. */
static void wake(struct wait_queue *queue, int count)
{
    uint32_t state = announce(queue, QUEUE_SETTLED);
    if (!omi_futex_wake(&queue->state, count, UINT32_MAX) || count > 1)
        COMPARE_AND_SWAP(&queue->state, &state, (state + QUEUE_WAKING_STEP) & ~QUEUE_JOINED);
}

void omi_wake_one(struct wait_queue *queue)
{
    wake(queue, 1);
}

void omi_wake_all(struct wait_queue *queue)
{
    wake(queue, INT32_MAX);
}

void omi_wake_modest(struct wait_queue *queue, uint64_t amount)
{
    unsigned power = 63 - (unsigned)__builtin_clzll(min64(amount, UINT32_MAX / NEEDS_ONE));
    omi_futex_wake(&queue->state, 1, (uint32_t)NEEDS_ONE << power);
}

bool omi_wake_next(struct wait_queue *queue)
{
    announce(queue, QUEUE_SETTLED | QUEUE_JOINED);
    return omi_futex_wake(&queue->state, 1, UINT32_MAX);
}

/* ---- Polling ---- */

uint32_t omi_channel_enter(struct pollers *pollers, unsigned channel, uint32_t interest)
{
    word64 *word = &pollers->channels[channel];
    for (uint64_t seen = FENCED_LOAD(word);;) {
        uint32_t shown =
            pair_low(seen) == 0 || pair_low(seen) == interest ? interest : SHARED_CHANNEL;
        if (pair_low(seen) == shown ||
            COMPARE_AND_SWAP(word, &seen, pair_make(shown, pair_high(seen))))
            return pair_high(seen);
    }
}

/* All who have entered the channel are awake after a broadcast, and enter it again. */
void omi_channel_wake(struct pollers *pollers, unsigned channel, bool is_broadcast)
{
    uint64_t seen = FENCED_LOAD(&pollers->channels[channel]);
    is_broadcast |= pair_low(seen) == SHARED_CHANNEL;
    while (is_broadcast &&
           !COMPARE_AND_SWAP(&pollers->channels[channel], &seen, pair_make(0, pair_high(seen) + 1)))
        continue;
    announce(&pollers->queue, 0);
    omi_futex_wake(&pollers->queue.state, is_broadcast ? INT32_MAX : 1,
                   (uint32_t)NEEDS_ONE << channel);
}

void omi_tell_pollers(struct header *header, word32 *state)
{
    for (uint32_t seen = LOAD(state); seen & QUEUE_POLLED;) {
        if (COMPARE_AND_SWAP(state, &seen, (seen + QUEUE_WAKING_STEP) & ~QUEUE_POLLED)) {
            omi_channel_wake(&header->pollers, channel_of(state), false);
            return;
        }
    }
}

void omi_notify(struct header *header, struct wait_queue *queue, int count)
{
    if (LOAD(&queue->state) & (QUEUE_JOINED | QUEUE_SETTLED))
        wake(queue, count);
    omi_tell_pollers(header, &queue->state);
}
