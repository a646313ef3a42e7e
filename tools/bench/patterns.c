#include "patterns.h"

#include "progress.h"

static uint64_t label_writes(omshm *om)
{
    omshm_stats stats = OMSHM_STATS_INIT;
    stats.size = offsetof(omshm_stats, inserts); /* the later fields cost a system call */
    expect(omshm_stat(om, &stats));
    return stats.label_writes;
}

static void insert_one(const struct share *share, enum pattern pattern, size_t i)
{
    omshm_item *item = &share->inserted[i];
    if (pattern == APPENDING)
        expect(omshm_insert_before(share->om, OMSHM_TAIL, i, item));
    else if (pattern == AT_ANCHORS || i == 0)
        expect(omshm_insert_after(share->om, share->anchors[i], i, item));
    else
        expect((i % 2 ? omshm_insert_after : omshm_insert_before)(share->om, item[-1], i, item));
}

void insert_in_pattern(struct share *share, enum pattern pattern, uint32_t *least_ns)
{
    uint64_t most = 0;
    uint64_t before = label_writes(share->om);
    for (size_t i = 0; i < share->count; i++) {
        uint64_t start = least_ns != NULL ? clock_ns() : 0;
        insert_one(share, pattern, i);
        if (least_ns != NULL) {
            uint64_t ns = clock_ns() - start;
            least_ns[i] = ns < least_ns[i] ? (uint32_t)ns : least_ns[i];
        }
        uint64_t after = label_writes(share->om);
        most = after - before > most ? after - before : most;
        before = after;
    }
    share->figures[0] = (double)most;
}
