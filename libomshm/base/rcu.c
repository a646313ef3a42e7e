#include "base/rcu.h"

#include "base/system.h"

#include <errno.h>
#include <linux/membarrier.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define TABLE_BYTES ((size_t)4 << 20) /* liburcu's table takes that to pass 16,000 threads */
#define READS_BETWEEN_TRIES 4096U
#define GUEST_PATIENCE_MS 1000U

/* Copies of this library share only liburcu. A section so deep says that one has locked it. */
#define FORK_DEPTH 64

#ifndef _LGPL_SOURCE /* under which liburcu declares these */
extern _Thread_local struct urcu_bp_reader *urcu_bp_reader;
extern int urcu_bp_has_sys_membarrier;
#endif

static struct urcu_bp_reader *no_record;
THREAD_LOCAL struct urcu_bp_reader **omi_rcu_record = &no_record;

static THREAD_LOCAL unsigned guest_depth, reads_until_try;
static atomic_uint guests;
static atomic_bool is_registering; /* one thread at a time, or they would take each other's room */
static bool locks_are_unsafe;      /* set in a forked child, while it has one thread */

static bool has_room_for_table(void)
{
    void *room =
        mmap(NULL, TABLE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return room != MAP_FAILED && munmap(room, TABLE_BYTES) == 0;
}

static bool try_to_register(void)
{
    if (locks_are_unsafe || guest_depth != 0 || !has_room_for_table())
        return false;
    urcu_bp_register_thread();
    omi_rcu_record = &urcu_bp_reader;
    return true;
}

static void register_unless_another_does(void)
{
    int saved = errno;
    struct shield shield = omi_shield_up();
    if (!atomic_exchange(&is_registering, true)) {
        reads_until_try = try_to_register() ? 0 : READS_BETWEEN_TRIES;
        atomic_store(&is_registering, false);
    }
    omi_shield_down(&shield);
    errno = saved;
}

void omi_rcu_enter_unregistered(void)
{
    omi_rcu_record = &no_record; /* liburcu drops the record of a thread that is ending */
    if (reads_until_try != 0)
        reads_until_try--;
    else if (!atomic_load(&is_registering))
        register_unless_another_does();
    guest_depth++; /* from here on no signal handler's read registers the thread */
    atomic_signal_fence(memory_order_seq_cst);
    if (*omi_rcu_record == NULL) {
        atomic_fetch_add(&guests, 1);
        return;
    }
    guest_depth--;
    urcu_bp_read_lock();
}

void omi_rcu_leave_as_guest(void)
{
    atomic_fetch_sub(&guests, 1);
    guest_depth--;
}

/* A seccomp filter may have come since liburcu chose this call, and it would abort. */
static bool barrier_is_allowed(void)
{
    return !urcu_bp_has_sys_membarrier ||
           syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) == 0;
}

bool omi_rcu_synchronize(void)
{
    if (locks_are_unsafe || !barrier_is_allowed())
        return false;
    urcu_bp_synchronize_rcu();
    /* An addition, so that a guest who comes later sees all that was stored before it. */
    for (unsigned waited = 0; atomic_fetch_add(&guests, 0) != 0; waited++) {
        if (waited == GUEST_PATIENCE_MS)
            return false;
        omi_sleep_ns(NS_PER_MS);
    }
    return true;
}

/* liburcu's handler waits for a grace period, so it cannot run inside the application's section. */
enum rcu_fork omi_rcu_before_fork(void)
{
    if (locks_are_unsafe || (*omi_rcu_record == NULL && !try_to_register()))
        return RCU_NOT_LOCKED;
    int depth = urcu_bp_read_ongoing();
    if (depth != 0)
        return depth == FORK_DEPTH ? RCU_LOCKED_BY_ANOTHER : RCU_NOT_LOCKED;
    urcu_bp_before_fork();
    for (int i = 0; i < FORK_DEPTH; i++)
        urcu_bp_read_lock();
    return RCU_LOCKED;
}

static void unlock(enum rcu_fork state, void (*handler)(void))
{
    if (state != RCU_LOCKED)
        return;
    for (int i = 0; i < FORK_DEPTH; i++)
        urcu_bp_read_unlock();
    handler();
}

void omi_rcu_after_fork_in_parent(enum rcu_fork state)
{
    unlock(state, urcu_bp_after_fork_parent);
}

void omi_rcu_after_fork_in_child(enum rcu_fork state)
{
    atomic_store(&guests, guest_depth);
    atomic_store(&is_registering, false);
    locks_are_unsafe = state == RCU_NOT_LOCKED;
    unlock(state, urcu_bp_after_fork_child);
}
