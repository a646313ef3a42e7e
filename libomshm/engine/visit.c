#include "engine/visit.h"

#include "engine/registry.h"
#include "segment/liveness.h"

#include <errno.h>

#define LEASE_ROUND_NS (50 * NS_PER_MS)
#define LEASE_ROUNDS 20U /* without a visit, after which a lease ends */
#define GRACE_PAUSE_NS THRESHOLD(NS_PER_MS, NS_PER_MS / 10)

/* ---- The thread that renews the leases. The process mutex guards its variables. ---- */

static pthread_t renewer;
static bool has_renewer;
static _Atomic uint32_t dismissals; /* the futex that it sleeps on */

static bool is_the_renewer(void)
{
    return has_renewer && pthread_equal(renewer, pthread_self());
}

static bool has_leases(void)
{
    const omshm *om = omi_attachments();
    while (om != NULL && om->lease_rounds == 0 && om->ending_lease.offset == 0)
        om = om->next;
    return om != NULL;
}

/* The old lease covers the visits that are under way, and so ends after a grace period. */
static void renew(omshm *om)
{
    uint32_t left = om->lease_rounds;
    if (left == 0 || om->ending_lease.offset != 0 ||
        !atomic_compare_exchange_strong(&om->lease_rounds, &left, left - 1) ||
        (left > 1 && omi_lease_is_current(om, om->lease)))
        return;
    struct lease next = left > 1 ? omi_lease_take(om) : (struct lease){0, NULL};
    if (left == 1 || next.offset != 0) {
        om->ending_lease = om->lease;
        om->lease = next;
    }
}

/* It finds the attachments anew each time, as any may close while it waits. */
static void *renew_leases(void *unused)
{
    omi_process_lock();
    while (is_the_renewer() && has_leases()) {
        bool is_ending = false;
        for (omshm *om = omi_attachments(); om != NULL; om = om->next) {
            renew(om);
            is_ending |= om->ending_lease.offset != 0;
        }
        uint32_t ticket = dismissals;
        omi_process_unlock();
        bool is_over = is_ending && omi_rcu_synchronize();
        if (!is_over)
            omi_futex_wait(&dismissals, ticket, omi_now_ns() + LEASE_ROUND_NS, UINT32_MAX);
        omi_process_lock();
        for (omshm *om = omi_attachments(); om != NULL && is_over && is_the_renewer();
             om = om->next)
            omi_lease_drop(om, &om->ending_lease);
    }
    if (is_the_renewer()) {
        has_renewer = false;
        pthread_detach(pthread_self());
    }
    omi_process_unlock();
    return unused;
}

void omi_leases_close(omshm *om)
{
    omi_process_lock();
    bool dismisses = has_renewer && !has_leases();
    pthread_t thread = renewer;
    omi_lease_drop(om, &om->lease);
    omi_lease_drop(om, &om->ending_lease);
    has_renewer &= !dismisses;
    dismissals += dismisses;
    omi_process_unlock();
    if (dismisses) {
        omi_futex_wake(&dismissals, INT32_MAX, UINT32_MAX);
        omi_thread_join(thread, omi_now_ns() + THREAD_PATIENCE_NS);
    }
}

void omi_leases_after_fork(void)
{
    has_renewer = false;
    for (omshm *om = omi_attachments(); om != NULL; om = om->next) {
        om->lease = om->ending_lease = (struct lease){0, NULL};
        om->lease_rounds = 0;
    }
}

/* ---- Visits ---- */

/* The caller is in a section of liburcu, which the renewer waits for if it ends the lease now. */
static void use_lease(omshm *om)
{
    uint32_t left = om->lease_rounds;
    if (LIKELY(left == LEASE_ROUNDS) ||
        (left != 0 && atomic_compare_exchange_strong(&om->lease_rounds, &left, LEASE_ROUNDS)))
        return;
    int saved = errno;
    omi_process_lock();
    if (om->lease.offset == 0)
        om->lease = omi_lease_take(om);
    om->lease_rounds = LEASE_ROUNDS;
    has_renewer = has_renewer || omi_thread_start(&renewer, renew_leases, NULL);
    omi_process_unlock();
    errno = saved;
}

word64 *omi_visit_unusually(omshm *om)
{
    static THREAD_LOCAL word64 unseen;
    struct slot *slot = om->object.writable ? omi_slot_for_reading(om) : &omi_no_slot;
    if (slot == &omi_no_slot)
        use_lease(om);
    if (load_own(&slot->visits) % 2 == 1)
        return &unseen;
    COUNT_UP(&slot->visits);
    return &slot->visits;
}

/* ---- Grace periods ---- */

static bool is_still_in(uint32_t awaited, uint32_t now)
{
    return awaited % 2 == 1 && awaited == now;
}

/* The turns of a slot that stands aside touch only the base, and the writer's own is this one. */
static bool lags(const struct writer *writer, struct slot *slot, uint64_t withdrawals)
{
    uint32_t turn = slot == writer->slot || stands_aside(slot) ? 0 : (uint32_t)LOAD(&slot->turn);
    uint32_t visits = (uint32_t)LOAD(&slot->visits);
    if (LOAD(&slot->awaited_for) != withdrawals) {
        STORE(&slot->awaited, pair_make(turn, visits));
        STORE(&slot->awaited_for, withdrawals);
    }
    uint64_t awaited = LOAD(&slot->awaited);
    return is_still_in(pair_low(awaited), turn) || is_still_in(pair_high(awaited), visits);
}

bool omi_grace_is_over(struct writer *writer, struct laggard *laggard)
{
    omshm *om = attachment_of(writer);
    struct trimming *trimming = &om->header->trimming;
    uint64_t withdrawals = LOAD(&trimming->withdrawals);
    *laggard = (struct laggard){0, NULL};
    if (LOAD(&trimming->cleared) == withdrawals)
        return true;
    /* Processes may differ in their clocks, so each writer times the pause by itself. */
    if (LOAD(&trimming->noticed) != withdrawals) {
        if (writer->noticed != withdrawals)
            writer->noticed_at = omi_now_ns();
        writer->noticed = withdrawals;
        laggard->until = writer->noticed_at + GRACE_PAUSE_NS;
        if (omi_now_ns() < laggard->until)
            return false;
        STORE(&trimming->noticed, withdrawals);
        laggard->until = 0;
    }
    struct active_slots active = active_slots_begin(om);
    for (struct slot *slot; (slot = active_slots_next(&active)) != NULL;)
        laggard->slot = lags(writer, slot, withdrawals) ? slot : laggard->slot;
    if (laggard->slot != NULL || omi_has_older_lease(om, withdrawals))
        return false;
    STORE(&trimming->cleared, withdrawals);
    return true;
}
