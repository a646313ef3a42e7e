/* Takes jobs from the front. After an urgent one, it sees to it that the follow-up comes soon. */
#include "job.h"

#include <inttypes.h>
#include <stdbool.h>

#define SOON 4
#define NAP_MS 500

/* Moves a job in among the first few, but never backwards. Others may take either job meanwhile. */
static bool hurry(omshm_item job)
{
    omshm_entry first[SOON];
    size_t count;
    check(omshm_scan(queue, OMSHM_HEAD, first, SOON, &count));
    if (count == 0)
        return false;
    int cmp = 0;
    int status = omshm_order(queue, job, first[count - 1].item, &cmp);
    if (status == OMSHM_OK && cmp > 0)
        status = omshm_move_before(queue, job, first[count - 1].item);
    if (status == OMSHM_ESTALE)
        return false;
    check(status);
    return cmp > 0;
}

/* No new producer can find a removed queue, so this looks for that between short waits. */
static int next_job(const char *name, int idle_ms, omshm_entry *job)
{
    for (int left = idle_ms;; left -= left > 0 ? NAP_MS : 0) {
        bool is_last = left >= 0 && left <= NAP_MS;
        int status = omshm_pop_front(queue, is_last ? left : NAP_MS, job);
        if (status != OMSHM_EEMPTY || is_last)
            return status;
        omshm_stats stats = OMSHM_STATS_INIT;
        check(omshm_stat(queue, &stats));
        if (stats.unlinked && stats.items == 0) {
            fprintf(stderr, "segment '%s': it was removed, and its last job is done\n", name);
            exit(1);
        }
    }
}

int main(int argc, char **argv)
{
    int idle_ms = -1;
    open_queue(argc, argv,
               "Usage: omshm-consumer NAME [IDLE_MS]\n"
               "Takes jobs and prints them: for ever, or until none comes for IDLE_MS.",
               &idle_ms);
    omshm_entry job;
    int status;
    while ((status = next_job(argv[1], idle_ms, &job)) == OMSHM_OK) {
        if (job.value < URGENT)
            printf("%" PRIu64 " job %" PRIu64 "\n", job.item, job.value);
        else if (hurry(job.value - URGENT))
            printf("%" PRIu64 " urgent; its follow-up was far behind, and moves up\n", job.item);
        else
            printf("%" PRIu64 " urgent\n", job.item);
        if (fflush(stdout) != 0)
            return 1;
    }
    if (status != OMSHM_EEMPTY)
        check(status);
    return 0;
}
