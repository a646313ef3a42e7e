#include "list/sleepers.h"

#include "engine/duty.h"
#include "segment/roster.h"

/* The others take a random while longer, by how many they may be, in case the lookout has gone. */
#define LOOKOUT_NAP_MS 200U
#define SHORTEST_NAP_MS 400U
#define NAP_EACH_MS UINT64_C(100)
#define LONGEST_NAP_MS 20000U

void omi_sleepers_join(struct header *header)
{
    STORE(&list_header(header)->sleepers, SLEEPERS_WAITING);
}

omi_status omi_sleepers_sleep(const struct writer *writer, struct limit *limit, uint32_t longest_ms)
{
    struct list_header *list = list_header(writer->header);
    uint64_t now = omi_now_ns();
    uint64_t nap = LOOKOUT_NAP_MS;
    if (duty_is_anothers(writer, &list->lookout, 2 * LOOKOUT_NAP_MS))
        nap = SHORTEST_NAP_MS +
              scramble(now) % min64((roll_call_length(attachment_of(writer)) + 1) * NAP_EACH_MS,
                                    LONGEST_NAP_MS);
    else
        duty_take(writer, &list->lookout);
    if (longest_ms != 0)
        nap = min64(nap, longest_ms);
    return omi_limit_sleep(limit, &list->sleepers, SLEEPERS_WAITING, now + nap * NS_PER_MS,
                           sleeper_bit(attachment_of(writer)->token));
}

/* No one falls asleep in SLEEPERS_WAKING, so if that has lasted and none woke, there is none. */
void omi_sleepers_wake(struct writer *writer)
{
    const omshm *om = attachment_of(writer);
    word32 *sleepers = &list_header(om->header)->sleepers;
    uint32_t waking = SLEEPERS_WAKING;
    bool wakes_all = legacy_is_present(om);
    writer->needs_tidying |= wakes_all; /* which notices when they have gone */
    STORE(sleepers, waking);
    if (wakes_all)
        omi_futex_wake_all(sleepers);
    if (!wakes_all && omi_futex_wake_one(sleepers))
        omi_sleepers_join(om->header); /* for any others */
    else
        COMPARE_AND_SWAP(sleepers, &waking, SLEEPERS_NONE);
}
