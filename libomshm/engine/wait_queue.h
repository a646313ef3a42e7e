/*
 * The one way to sleep until another process has done something: ended its turn, brought an item,
 * or made room.
 *
 * A wait queue is an event count. A sleeper joins it, looks for what it wants, and then sleeps
 * unless the state has changed. A waker changes the state and wakes one sleeper, who wakes the next
 * if there is something left for that one.
 *
 * Any of them may die or stop at any point, and no one is told. So every sleep has a limit. It is
 * short for one sleeper, the *watcher*, and long for the others, who only replace a watcher that
 * has gone. Where one death must not take the watcher too, there are two, of different attachments.
 *
 * A sleeper that has found nothing *settles* the queue, and the next waking unsettles it. While it
 * is settled there is still nothing, so a sleeper that wakes by itself needs no turn to know that.
 */
#ifndef OMSHM_ENGINE_WAIT_QUEUE_H
#define OMSHM_ENGINE_WAIT_QUEUE_H

#include "base/system.h"
#include "segment/attachment.h"

struct writer;

/* What ends a call's waiting, whether for something to take or for a lock. */
struct limit {
    int timeout_ms;     /* -1 for none */
    bool heeds_signals; /* a handler ends a sleep with OMSHM_EINTR */
    bool while_linked;

    /* Zeros at first. The clock starts at the first wait, so a call that never waits reads none. */
    uint64_t deadline;
    uint64_t next_look;                    /* at the segment's name */
    uint64_t holder_seen, holder_runnable; /* with a timeout of 0: when it last was */
};

/* OMSHM_EINVAL unless it is -1 or more. `om` may be NULL. */
omi_status omi_verify_timeout(const omshm *om, int timeout_ms);

/* NEVER unless the timeout is above 0. */
uint64_t omi_limit_deadline(struct limit *limit);

/* OMSHM_EUNLINKED if the limit cares for the name, and that has gone. It looks twice a second. */
omi_status omi_limit_look(const omshm *om, struct limit *limit);

omi_status omi_fail_interrupted(void);

/* ---- Sleeping ---- */

/* Returns the *ticket* with which to sleep. It is a fence, so the look may follow at once. */
static inline uint32_t wait_queue_join(struct wait_queue *queue)
{
    return SET_BITS(&queue->state, QUEUE_JOINED) | QUEUE_JOINED;
}

/* For one who has found nothing since it got the ticket. Returns the ticket to sleep with. */
static inline uint32_t wait_queue_settle(struct wait_queue *queue, uint32_t ticket)
{
    uint32_t expected = ticket;
    return COMPARE_AND_SWAP(&queue->state, &expected, ticket | QUEUE_SETTLED) ||
                   expected == (ticket | QUEUE_SETTLED)
               ? ticket | QUEUE_SETTLED
               : ticket;
}

/* The ticket of a settled queue, or else 0. */
static ALWAYS_INLINE uint32_t settled_ticket(const struct wait_queue *queue)
{
    uint32_t state = FENCED_LOAD(&queue->state);
    return state & QUEUE_SETTLED ? state : 0;
}

#define USUAL_WATCH_NS (200 * NS_PER_MS) /* for a waking that a death has cut short */

struct nap {
    uint32_t ticket;
    unsigned watchers;   /* that the queue should have: 1 or 2 */
    uint64_t watch_ns;   /* how long a watcher sleeps */
    uint64_t until;      /* when any other sleep ends; with 0, later the more writers there are */
    struct limit *limit; /* or NULL */
    uint64_t need;       /* for omi_wake_modest(); or 0 */
    uint32_t channels;   /* of a poller: a bit for each that it listens to */
    uint64_t alarm;      /* unless 0, when a watcher's sleep ends at the latest */
    bool has_watched;    /* the result */
};

/*
 * Sleeps once, and may return early. It fails if a signal handler has run and the limit heeds that,
 * or if another thread has closed the attachment.
 */
omi_status omi_nap(const struct writer *writer, struct wait_queue *queue, struct nap *nap);

/* Wakes sleepers until the queue has two watchers who look at least so often, if it can. */
void omi_post_watchers(struct wait_queue *queue, uint64_t watch_ns);

/* ---- Waking ---- */

static ALWAYS_INLINE bool may_have_sleepers(const struct wait_queue *queue)
{
    return UNLIKELY(FENCED_LOAD(&queue->state) & (QUEUE_JOINED | QUEUE_POLLED));
}

/*
 * A waker calls these before its commit, under a lock that a sleeper's look needs too. Otherwise it
 * calls them afterwards, and if it dies in between, the watcher finds out.
 */
void omi_wake_one(struct wait_queue *queue) __attribute__((cold));
void omi_wake_all(struct wait_queue *queue) __attribute__((cold));

static ALWAYS_INLINE void wake_one_if_any(struct wait_queue *queue)
{
    if (may_have_sleepers(queue))
        omi_wake_one(queue);
}

static ALWAYS_INLINE void wake_all_if_any(struct wait_queue *queue)
{
    if (may_have_sleepers(queue))
        omi_wake_all(queue);
}

/* Wakes one sleeper for whom so much is surely enough. It may overlook one who needs over half. */
void omi_wake_modest(struct wait_queue *queue, uint64_t amount);

/* For a sleeper whose call has failed. Another may be able to use what it was woken for. */
static inline void wait_queue_give_up(struct wait_queue *queue)
{
    if (settled_ticket(queue) == 0)
        wake_one_if_any(queue);
}

/*
 * Wakes one sleeper, who must call this in turn whatever it finds. Wakers see no sleepers until
 * another joins, which spares them system calls. False if no one was asleep.
 */
bool omi_wake_next(struct wait_queue *queue);

/* ---- Polling ----
 *
 * A thread can sleep at one futex only. A *poller*, which waits for several queues, so marks their
 * states and sleeps among the header's pollers. The next waker takes the mark away, and wakes the
 * queue's *channel* there. Queues share channels. Of a channel's sleepers it wakes one if all wait
 * for the same and one may be enough, and otherwise all, which is a *broadcast*.
 *
 * A state needs no queue around it if only pollers wait for it.
 */

/* The last channels belong to no queue. They let a process wake its own poller. */
#define QUEUE_CHANNELS 24U

/* Every process has a word at the same offset in its page. */
static inline unsigned channel_of(const word32 *state)
{
    return (unsigned)(scramble((uintptr_t)state % 4096) % QUEUE_CHANNELS);
}

static inline uint32_t wakings_of(uint32_t state)
{
    return state / QUEUE_WAKING_STEP;
}

/* Marks the state, and returns its wakings so far. It is a fence, so a look may follow. */
static inline uint32_t poll_mark(word32 *state)
{
    uint32_t seen = FENCED_LOAD(state);
    return wakings_of(seen & QUEUE_POLLED ? seen : SET_BITS(state, QUEUE_POLLED));
}

/*
 * A poller calls this for each channel, after it has joined the pollers and before it marks a
 * state. `interest` stands for the queue, or is SHARED_CHANNEL. Returns the broadcasts so far.
 */
uint32_t omi_channel_enter(struct pollers *pollers, unsigned channel, uint32_t interest);

void omi_channel_wake(struct pollers *pollers, unsigned channel, bool is_broadcast);

static ALWAYS_INLINE bool is_polled(const word32 *state)
{
    return UNLIKELY(FENCED_LOAD(state) & QUEUE_POLLED);
}

/* Wakes the pollers of the state, if it has any. */
void omi_tell_pollers(struct header *header, word32 *state) __attribute__((cold));

/* The rest of the next two. */
void omi_notify(struct header *header, struct wait_queue *queue, int count) __attribute__((cold));

/* These wake sleepers of a queue that may have pollers too, and tell those. */
static ALWAYS_INLINE void notify_one(struct header *header, struct wait_queue *queue)
{
    if (may_have_sleepers(queue))
        omi_notify(header, queue, 1);
}

static ALWAYS_INLINE void notify_all(struct header *header, struct wait_queue *queue)
{
    if (may_have_sleepers(queue))
        omi_notify(header, queue, INT32_MAX);
}

#endif
