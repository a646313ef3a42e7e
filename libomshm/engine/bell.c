#include "engine/bell.h"

#include "base/system.h"

#define GIVE_WAY_NS 2000U

bool omi_bell_ring(struct slot *slot)
{
    STORE(&slot->bell, 0);
    return omi_futex_wake_one(&slot->bell);
}

void omi_bell_ring_for_all(struct slot *slot)
{
    STORE(&slot->bell, 0);
    omi_futex_wake_all(&slot->bell);
}

/* A watcher that is not asleep is spinning, and would lose the lock to the caller's next turn. */
void omi_bell_give_way(struct slot *slot)
{
    if (omi_bell_ring(slot))
        return;
    for (uint64_t until = omi_now_ns() + GIVE_WAY_NS; omi_now_ns() < until;)
        cpu_relax();
}
