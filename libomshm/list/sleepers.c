#include "list/sleepers.h"

#include "segment/roster.h"

/* The more there may be of them, the less often each looks. */
#define NAP_EACH_NS (16 * NS_PER_MS)
#define SHORTEST_NAP_NS (250 * NS_PER_MS)
#define LONGEST_NAP_NS (4000 * NS_PER_MS)

void omi_sleepers_join(struct header *header)
{
    STORE(&list_header(header)->sleepers, SLEEPERS_WAITING);
}

void omi_sleepers_sleep(const omshm *om, uint64_t deadline)
{
    uint64_t now = omi_now_ns();
    uint64_t nap = within(roll_call_length(om) * NAP_EACH_NS, SHORTEST_NAP_NS, LONGEST_NAP_NS);
    nap += scramble(now) % (nap / 2); /* so that they do not all look at once */
    omi_futex_wait(&list_header(om->header)->sleepers, SLEEPERS_WAITING,
                   min64(now + nap, deadline));
}

/* No one falls asleep during SLEEPERS_WAKING, so if that has lasted and none woke, there is none.
 */
void omi_sleepers_wake(const omshm *om)
{
    word32 *sleepers = &list_header(om->header)->sleepers;
    uint32_t waking = SLEEPERS_WAKING;
    bool wakes_all = legacy_is_present(om);
    STORE(sleepers, waking);
    if (wakes_all)
        omi_futex_wake_all(sleepers);
    if (!wakes_all && omi_futex_wake_one(sleepers))
        omi_sleepers_join(om->header); /* for any others */
    else
        COMPARE_AND_SWAP(sleepers, &waking, SLEEPERS_NONE);
}
