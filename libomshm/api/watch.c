/*
 * One thread for each attachment is a poller (engine/wait_queue.h) for all its watches, and writes
 * to their eventfds. A watch is *armed* while it has marked the states of its events. Whenever one
 * of those has been woken, the thread arms the watch again, and then looks whether to signal.
 *
 * An item wakes one poller. If the item is still there a moment later, that poller wakes the rest.
 * One that falls due likewise wakes only the poller that has the *alarm* for it.
 * A watch whose last signal has not been read *pauses* unarmed, so that writers tell it nothing.
 * A death can cut any waking short, so the thread also looks at every watch once a second.
 */
#include "api/watch.h"

#include "engine/recover.h"
#include "engine/turn.h"
#include "list/extension.h"
#include "memory/cells.h"
#include "records/records.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#define ALL_EVENTS (OMSHM_ON_READY | OMSHM_ON_ROOM | OMSHM_ON_CHANGE)

#define LOOK_EVERY_NS (1000 * NS_PER_MS)
#define HEAD_START_NS NS_PER_MS /* of the one that an item has woken */
#define SOON_NS UINT64_C(50000)
#define LONGEST_RETRY_NS (200 * NS_PER_MS) /* while an update is under way */
#define LONGEST_GLANCE_NS (16 * NS_PER_MS) /* from one look at a paused descriptor to the next */
#define LONGEST_PAUSE_NS (1000 * NS_PER_MS)
#define PATIENCE_NS (2 * NS_PER_MS) /* with an update under way, before it signals all the same */

/* The states that a watch may mark. */
enum source { CONSUMERS, CHANGES, ITEM_ROOM, BYTE_ROOM, SOURCES };

struct watch {
    struct watch *next;
    const omshm *through;
    struct list_id list;
    unsigned events;
    int fd;
    uint64_t token; /* another than the attachment's in a forked child, where the watch is dead */
    bool is_over;   /* its list has been destroyed */
    bool knows_unlinked;
    bool needs_bytes;  /* nothing else is known to keep a put out */
    uint32_t channels; /* that it listens to */

    uint32_t wakings[SOURCES]; /* when it last marked each */
    uint64_t edition;          /* of the segment, likewise */
    unsigned owed;             /* events that it has yet to look at */
    uint64_t owed_since, paused_since, due;
    uint64_t laggards;     /* stands for the turns under way at its last signal */
    uint64_t refunds;      /* stands for the room that had been freed by then */
    uint32_t broadcasts;   /* on the channel of its consumers, when it last armed */
    uint64_t passes_on_at; /* when it is to wake the other pollers, if the item is still there */
    uint64_t alarm;        /* when an item falls due, if this watch is to tell of that; or NEVER */
    uint64_t set_for,
        rung_for; /* due times of the list: the latest that it took on, and saw pass */
};

struct poller {
    pthread_mutex_t mutex; /* guards the rest, and all the watches */
    uint64_t token;        /* under which the mutex and the thread were made */
    struct watch *watches;
    bool has_thread;
    pthread_t thread;
    uint64_t channels[QUEUE_CHANNELS]; /* as they were before it last served the watches */
    uint64_t name_due;                 /* when to look again whether the segment has its name */
};

static unsigned event_of(enum source source)
{
    return source == CONSUMERS ? OMSHM_ON_READY
           : source == CHANGES ? OMSHM_ON_CHANGE
                               : OMSHM_ON_ROOM;
}

/* NULL if the watch has no use for it. */
static word32 *state_of(const omshm *om, const struct watch *watch, enum source source)
{
    struct list *list = list_at(view_newest(om), watch->list.number);
    if ((watch->events & event_of(source)) == 0 || (source == BYTE_ROOM && !watch->needs_bytes))
        return NULL;
    if (source == CONSUMERS || source == CHANGES)
        return source == CONSUMERS ? &list->consumers.state : &list->changes;
    if (source == ITEM_ROOM && watch->list.number != 0)
        return &list->room.state;
    return &om->header->pools[source == ITEM_ROOM ? POOL_ITEMS : POOL_CELLS].room.state;
}

static unsigned own_channel(const omshm *om)
{
    return QUEUE_CHANNELS + (unsigned)(scramble(om->token) % (POLL_CHANNELS - QUEUE_CHANNELS));
}

/* It is the same for all watches of an attachment, and differs between attachments. */
static uint64_t next_look(const omshm *om, uint64_t now)
{
    return now + LOOK_EVERY_NS - (now + scramble(om->token) % LOOK_EVERY_NS) % LOOK_EVERY_NS;
}

static bool is_unread(const struct watch *watch)
{
    return syscall(SYS_ppoll, &(struct pollfd){watch->fd, POLLIN, 0}, 1, &(struct timespec){0, 0},
                   NULL, 0) > 0;
}

static void signal_watch(const struct watch *watch)
{
    syscall(SYS_write, watch->fd, &(uint64_t){1}, sizeof(uint64_t));
}

/* ---- Arming ---- */

/* The events whose states have been woken since the watch was armed. */
static unsigned woken_events(const omshm *om, const struct watch *watch)
{
    unsigned events =
        LOAD(&list_words(view_newest(om))->edition) != watch->edition ? OMSHM_ON_READY : 0;
    for (enum source source = 0; source < SOURCES; source++) {
        const word32 *state = state_of(om, watch, source);
        if (state != NULL && wakings_of(FENCED_LOAD(state)) != watch->wakings[source])
            events |= event_of(source);
    }
    return events & watch->events;
}

/* Comes after the mark on the list's room, so that an item which leaves later is told of. */
static bool may_need_bytes(const omshm *om, const struct watch *watch)
{
    const struct list *list = list_at(view_newest(om), watch->list.number);
    return LOAD(&om->header->max_bytes) != 0 &&
           (watch->list.number == 0 || lock_owner(FENCED_LOAD(&list->lock)) != 0 || !is_full(list));
}

/* Returns the channels to listen to. */
static uint32_t arm(const omshm *om, struct watch *watch)
{
    uint32_t channels = 0;
    uint64_t edition = LOAD(&list_words(view_newest(om))->edition);
    watch->owed |= edition != watch->edition ? watch->events & OMSHM_ON_READY : 0;
    watch->edition = edition;
    for (enum source source = 0; source < SOURCES; source++) {
        if (source == BYTE_ROOM)
            watch->needs_bytes = may_need_bytes(om, watch);
        word32 *state = state_of(om, watch, source);
        if (state == NULL)
            continue;
        channels |= 1U << channel_of(state);
        uint32_t broadcasts =
            omi_channel_enter(&om->header->pollers, channel_of(state),
                              source == CONSUMERS ? watch->list.number + 1 : SHARED_CHANNEL);
        uint32_t wakings = poll_mark(state);
        watch->owed |= wakings != watch->wakings[source] ? event_of(source) : 0;
        watch->wakings[source] = wakings;
        watch->broadcasts = source == CONSUMERS ? broadcasts : watch->broadcasts;
    }
    return channels;
}

/* Whether the other pollers may have slept through what has just woken this one. */
static bool is_woken_alone(const omshm *om, const struct watch *watch)
{
    const word32 *state = state_of(om, watch, CONSUMERS);
    return state != NULL &&
           pair_high(LOAD(&om->header->pollers.channels[channel_of(state)])) == watch->broadcasts;
}

/* One of them takes on its alarm too. */
static void wake_the_others(const omshm *om, struct watch *watch)
{
    const word32 *state = state_of(om, watch, CONSUMERS);
    if (state != NULL && watch->alarm != NEVER)
        STORE(&om->header->pollers.alarms[channel_of(state)], 0);
    watch->alarm = NEVER;
    watch->set_for = 0;
    if (state != NULL)
        omi_channel_wake(&om->header->pollers, channel_of(state), true);
}

/* ---- Looking ---- */

/*
 * A writer tells the pollers before it commits, and may have looked for them before the watch was
 * armed. So the turns under way have yet to end. Returns a number that stands for those that last.
 */
static uint64_t find_laggards(const struct writer *writer, const struct watch *watch)
{
    omshm *om = attachment_of(writer);
    const struct slot *holder = slot_of_owner(
        om, lock_owner(FENCED_LOAD(&list_at(view_newest(om), watch->list.number)->lock)));
    uint64_t laggards = 0;
    struct active_slots active = active_slots_begin(om);
    for (struct slot *slot; (slot = active_slots_next(&active)) != NULL;) {
        uint64_t turn = watch->list.number == 0 || slot == holder ? FENCED_LOAD(&slot->turn) : 0;
        if (turn % 2 == 1 && !stands_aside(slot) && !omi_turn_ends_at_once(slot, turn) &&
            !omi_recover_if_dead(om, slot))
            laggards += scramble(turn << 12 | (uint64_t)(slot - om->slots)) | 1;
    }
    return laggards;
}

static bool has_room(omshm *om, const struct watch *watch)
{
    struct visit visit = visit_begin(om);
    uint32_t number = watch->list.number;
    bool has_item_room =
        number != 0
            ? omi_named_length(visit.view, number) < LOAD(&list_at(visit.view, number)->limit)
            : omi_quota_used(visit.view, POOL_ITEMS) < LOAD(&om->header->max_capacity);
    bool has_both = has_item_room && !omi_quota_lacks(visit.view, POOL_CELLS, 1);
    visit_end(visit);
    return has_both;
}

/* The room of the quotas is told of after the commit, if at all, and at times in vain. */
static uint64_t count_refunds(const omshm *om, const struct watch *watch)
{
    const struct list *list = list_at(view_newest(om), watch->list.number);
    bool is_own = watch->list.number == 0;
    uint64_t sum = scramble(LOAD(is_own ? &om->header->max_capacity : &list->limit)) +
                   scramble(~LOAD(&om->header->max_bytes));
    for (const struct slot *slot = om->slots; slot < om->slots + slots_used(om); slot++)
        sum += (is_own ? LOAD(&slot->caches[POOL_ITEMS].given) : 0) +
               (LOAD(&om->header->max_bytes) != 0 ? LOAD(&slot->caches[POOL_CELLS].given) : 0);
    return sum + (is_own ? 0 : watch->wakings[ITEM_ROOM]);
}

/* A take of the caller's waits for a lock as it should, so one that is held is reason to signal. */
static bool look_for_item(struct writer *writer, struct watch *watch, bool is_first_look)
{
    omshm *om = attachment_of(writer);
    enum outcome outcome = omi_pop_would_succeed(om, watch->list);
    if (outcome == BLOCKED)
        recover_obstacle(writer);
    else
        watch->owed &= ~OMSHM_ON_READY;
    return outcome == BLOCKED ? is_first_look : outcome != NOT_FOUND;
}

/* Whether to signal. What it cannot decide yet stays owed. */
static bool look_for_updates(struct writer *writer, struct watch *watch, uint64_t now)
{
    omshm *om = attachment_of(writer);
    unsigned owed = watch->owed & (OMSHM_ON_ROOM | OMSHM_ON_CHANGE);
    uint64_t laggards = owed != 0 ? find_laggards(writer, watch) : 0;
    bool is_news =
        laggards == 0 || (laggards != watch->laggards && now - watch->owed_since >= PATIENCE_NS);
    watch->laggards = is_news ? laggards : watch->laggards;
    watch->owed &= laggards == 0 ? ~owed : ~0U;
    if ((watch->events & OMSHM_ON_ROOM) && omi_has_timers(om) && !has_room(om, watch) &&
        !make_room_in(writer, watch->list))
        omi_free_expired(writer, 1, true);
    if ((watch->events & OMSHM_ON_ROOM) && count_refunds(om, watch) != watch->refunds) {
        uint64_t refunds = count_refunds(om, watch);
        if (has_room(om, watch)) {
            watch->refunds = refunds;
            return true;
        }
    }
    return (owed & OMSHM_ON_CHANGE) && is_news;
}

static void pass_on(omshm *om, struct watch *watch)
{
    watch->passes_on_at = NEVER;
    if (omi_pop_would_succeed(om, watch->list) != NOT_FOUND)
        wake_the_others(om, watch);
}

/* Whether to look for an item that has fallen due. The first watch to see a time sets its alarm. */
static bool falls_due(const omshm *om, struct watch *watch, uint64_t now)
{
    const word32 *state = state_of(om, watch, CONSUMERS);
    uint64_t due = state != NULL ? next_due(list_at(view_newest(om), watch->list.number)) : NEVER;
    bool has_come = due != NEVER && due <= omi_wall_ns();
    bool is_news = has_come && (due != watch->rung_for || now >= watch->due);
    uint64_t mark = due + scramble(watch->list.number);
    if (due != NEVER && !has_come && due != watch->set_for &&
        EXCHANGE(&om->header->pollers.alarms[channel_of(state)], mark) != mark)
        watch->set_for = due;
    watch->alarm = !has_come && due == watch->set_for ? omi_from_wall(due) : NEVER;
    watch->rung_for = has_come ? due : 0;
    return is_news;
}

static uint64_t next_visit(const struct watch *watch)
{
    return min64(min64(watch->due, watch->passes_on_at), watch->alarm);
}

/* False while the watch is to stay unarmed. */
static bool ends_its_pause(const omshm *om, struct watch *watch, uint64_t now)
{
    if (watch->paused_since == 0 && woken_events(om, watch) != 0 && is_unread(watch)) {
        if (is_woken_alone(om, watch) || watch->passes_on_at != NEVER || watch->alarm != NEVER)
            wake_the_others(om, watch);
        watch->passes_on_at = NEVER;
        watch->paused_since = watch->due = now;
    } else if (watch->paused_since == 0 || now < watch->due) {
        return watch->paused_since == 0;
    } else if (now - watch->paused_since >= LONGEST_PAUSE_NS || !is_unread(watch)) {
        watch->paused_since = 0;
        watch->owed = watch->events;
        return true;
    }
    watch->due = now + within((now - watch->paused_since) / 4, 4 * SOON_NS, LONGEST_GLANCE_NS);
    return false;
}

/* Does what is due for one watch, and returns the channels to listen to. */
static uint32_t serve(struct writer *writer, struct watch *watch, uint64_t now)
{
    omshm *om = attachment_of(writer);
    unsigned owed_before = watch->owed;
    if (watch->is_over || !ends_its_pause(om, watch, now))
        return 0;
    bool is_alone = is_woken_alone(om, watch);
    bool is_woken = woken_events(om, watch) != 0;
    uint32_t channels = arm(om, watch);
    if (falls_due(om, watch, now)) {
        watch->owed |= OMSHM_ON_READY;
        is_woken = true;
    }
    if (now >= watch->passes_on_at)
        pass_on(om, watch);
    if (!is_woken && watch->owed == owed_before && now < watch->due &&
        is_still_there(view_newest(om), watch->list))
        return channels;
    watch->owed_since = owed_before != 0 ? watch->owed_since : now;
    bool is_ready = (watch->owed & OMSHM_ON_READY) &&
                    look_for_item(writer, watch, is_woken || !(owed_before & OMSHM_ON_READY));
    bool is_updated = look_for_updates(writer, watch, now);
    watch->is_over = !is_still_there(view_newest(om), watch->list);
    if (is_ready || is_updated || watch->is_over)
        signal_watch(watch);
    if (is_ready && is_alone)
        watch->passes_on_at = min64(watch->passes_on_at, now + HEAD_START_NS);
    watch->due = watch->owed != 0
                     ? now + within((now - watch->owed_since) / 4, SOON_NS, LONGEST_RETRY_NS)
                     : next_look(om, now);
    return channels;
}

/* ---- The thread ---- */

/* Every waking of a shared channel is a broadcast. So one that is as it was has had none. */
static uint32_t find_calm_channels(const omshm *om, struct poller *poller)
{
    uint32_t calm = 0;
    for (unsigned channel = 0; channel < QUEUE_CHANNELS; channel++) {
        uint64_t word = FENCED_LOAD(&om->header->pollers.channels[channel]);
        calm |= (uint32_t)(word == poller->channels[channel] && pair_low(word) == SHARED_CHANNEL)
                << channel;
        poller->channels[channel] = word;
    }
    return calm;
}

/* Serves every watch, and says how to sleep afterwards. */
static struct nap serve_all(struct writer *writer, struct poller *poller)
{
    omshm *om = attachment_of(writer);
    uint64_t now = omi_now_ns();
    struct nap nap = {wait_queue_join(&om->header->pollers.queue), .until = next_look(om, now),
                      .channels = 1U << own_channel(om)};
    bool is_unlinked = now >= poller->name_due && omi_object_unlinked(&om->object);
    poller->name_due = nap.until;
    uint32_t calm = find_calm_channels(om, poller);
    uint64_t edition = LOAD(&list_words(view_newest(om))->edition);
    bool takes = false;
    for (struct watch *watch = poller->watches; watch != NULL; watch = watch->next) {
        if (watch->token != om->token)
            continue;
        if (is_unlinked && !watch->knows_unlinked)
            signal_watch(watch);
        watch->knows_unlinked |= is_unlinked;
        if (watch->channels == 0 || (watch->channels & ~calm) != 0 || watch->edition != edition ||
            now >= next_visit(watch))
            watch->channels = serve(writer, watch, now);
        nap.channels |= watch->channels;
        nap.until = watch->is_over ? nap.until : min64(nap.until, next_visit(watch));
        takes |= watch->channels != 0 && (watch->events & OMSHM_ON_READY);
    }
    if (takes && (om->features & OMSHM_RECORDS))
        omi_watch_claims(writer, &nap);
    return nap;
}

static bool is_the_thread(const struct poller *poller)
{
    return poller->has_thread && pthread_equal(poller->thread, pthread_self());
}

static void *run(void *attachment)
{
    omshm *om = attachment;
    struct poller *poller = om->poller;
    pthread_mutex_lock(&poller->mutex);
    while (is_the_thread(poller)) {
        struct writer *writer = NULL;
        bool has_entered = writer_enter(om, &writer) == OMSHM_OK;
        struct nap nap = has_entered ? serve_all(writer, poller) : (struct nap){0};
        for (const struct watch *watch = poller->watches; !has_entered && watch != NULL;
             watch = watch->next)
            if (watch->token == om->token)
                signal_watch(watch); /* so that the caller's own call says what is wrong */
        pthread_mutex_unlock(&poller->mutex);
        if (has_entered) {
            omi_idle(writer);
            if (writer->upkeep_at < omi_now_ns() + LONGEST_RETRY_NS) /* memory is going back */
                nap.until = min64(nap.until, omi_now_ns() + LONGEST_RETRY_NS);
            writer_leave(writer, omi_sleep(writer, &om->header->pollers.queue, &nap));
        } else {
            omi_sleep_ns(LONGEST_RETRY_NS);
        }
        pthread_mutex_lock(&poller->mutex);
    }
    pthread_mutex_unlock(&poller->mutex);
    return NULL;
}

/* ---- The calls ---- */

/* NULL without memory. A forked child has the watches, but neither the thread nor its lock. */
static struct poller *lock_poller(omshm *om)
{
    omi_process_lock();
    struct poller *poller = om->poller != NULL ? om->poller : calloc(1, sizeof *poller);
    if (poller != NULL && (om->poller == NULL || poller->token != om->token))
        *poller = (struct poller){PTHREAD_MUTEX_INITIALIZER, om->token, poller->watches,
                                  .has_thread = false};
    om->poller = poller;
    omi_process_unlock();
    if (poller != NULL)
        pthread_mutex_lock(&poller->mutex);
    return poller;
}

/* Ends the watches of a descriptor, or for -1 those of an alias, or for NULL too all. */
static bool end_watches(omshm *om, const omshm *through, int fd)
{
    struct shield shield = omi_shield_up();
    struct poller *poller = lock_poller(om);
    bool has_found = false;
    bool has_live = false;
    for (struct watch **link = &poller->watches, *watch; (watch = *link) != NULL;) {
        if (fd >= 0 ? watch->fd != fd : through != NULL && watch->through != through) {
            has_live |= watch->token == om->token;
            link = &watch->next;
            continue;
        }
        *link = watch->next;
        if (watch->token == om->token) /* or this thread would swallow their next waking */
            wake_the_others(om, watch);
        omi_close(watch->fd);
        free(watch);
        has_found = true;
    }
    bool dismisses = poller->has_thread && !has_live;
    pthread_t thread = poller->thread;
    poller->has_thread &= !dismisses;
    pthread_mutex_unlock(&poller->mutex);
    if (dismisses) {
        omi_channel_wake(&om->header->pollers, own_channel(om), true);
        pthread_join(thread, NULL);
    }
    omi_shield_down(&shield);
    return has_found;
}

void omi_watches_close(omshm *om)
{
    if (is_alias(om) && alias_of(om)->has_watched)
        end_watches(alias_of(om)->attachment, om, -1);
    if (is_alias(om) || om->poller == NULL)
        return;
    end_watches(om, NULL, -1);
    free(om->poller);
}

/* The first look is the caller's, so that the descriptor is readable at once if it is to be. */
static omi_status add_watch(struct writer *writer, struct poller *poller, struct watch *watch)
{
    omshm *om = attachment_of(writer);
    if (!poller->has_thread && !(poller->has_thread = omi_thread_start(&poller->thread, run, om)))
        return FAIL(OMSHM_ENOMEM, name_of(om),
                    "a watch needs a thread, and this process cannot start another");
    for (struct watch **link = &poller->watches, *old; (old = *link) != NULL;) {
        *link = old->fd == watch->fd ? old->next : old; /* which a forked child has closed */
        if (old->fd == watch->fd)
            free(old);
        else
            link = &old->next;
    }
    arm(om, watch);
    bool is_quiet = (watch->events & OMSHM_ON_CHANGE) && find_laggards(writer, watch) == 0;
    watch->owed = watch->events & ~(is_quiet ? OMSHM_ON_CHANGE : 0);
    watch->refunds = ~count_refunds(om, watch);
    watch->owed_since = omi_now_ns();
    serve(writer, watch, watch->owed_since);
    watch->next = poller->watches;
    poller->watches = watch;
    omi_channel_wake(&om->header->pollers, own_channel(om), true);
    return OMSHM_OK;
}

static omi_status watch_through(struct writer *writer, const omshm *through, unsigned events,
                                int *fd)
{
    omshm *om = attachment_of(writer);
    struct watch *watch = malloc(sizeof *watch);
    int made = watch != NULL ? omi_above_streams(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) : -1;
    struct poller *poller = made >= 0 ? lock_poller(om) : NULL;
    omi_status status = poller != NULL ? OMSHM_OK : fail_errno(name_of(om), "make a descriptor");
    if (poller != NULL) {
        *watch = (struct watch){NULL, through,   list_meant_by(through), events,
                                made, om->token, .passes_on_at = NEVER,  .alarm = NEVER};
        status = add_watch(writer, poller, watch);
        pthread_mutex_unlock(&poller->mutex);
    }
    if (status == OMSHM_OK) {
        *fd = made;
        return OMSHM_OK;
    }
    if (made >= 0)
        omi_close(made);
    free(watch);
    return status;
}

int omshm_watch(omshm *om, unsigned events, int *fd)
{
    if (fd == NULL)
        return fail_null("fd");
    *fd = -1;
    if (events == 0 || (events & ~ALL_EVENTS) != 0)
        return FAIL(OMSHM_EINVAL, NULL,
                    "the events are 0x%x; they must be one or more of OMSHM_ON_READY, "
                    "OMSHM_ON_ROOM and OMSHM_ON_CHANGE",
                    events);
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    if (status != OMSHM_OK)
        return status;
    struct shield shield = omi_shield_up();
    if ((status = watch_through(writer, om, events, fd)) == OMSHM_OK && is_alias(om))
        ((struct alias *)(void *)om)->has_watched = true;
    omi_shield_down(&shield);
    return writer_leave(writer, status);
}

int omshm_unwatch(omshm *om, int fd)
{
    if (om == NULL)
        return fail_null("om");
    om = attachment_behind(om);
    return fd >= 0 && om->poller != NULL && end_watches(om, NULL, fd)
               ? OMSHM_OK
               : FAIL(OMSHM_EINVAL, name_of(om),
                      "%d is not a descriptor that omshm_watch() has given for this attachment",
                      fd);
}
