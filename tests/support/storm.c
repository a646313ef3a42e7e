#include "storm.h"

#include "harness.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/wait.h>

#define MOST_WORKERS 8U

void replace_the_killed(unsigned workers, unsigned kills,
                        pid_t (*start)(const void *context, unsigned worker), const void *context)
{
    pid_t running[MOST_WORKERS] = {0};
    REQUIRE(workers <= MOST_WORKERS);
    for (unsigned worker = 0; worker < workers; worker++)
        running[worker] = start(context, worker);
    for (unsigned killed = 0; killed < kills; killed++) {
        siginfo_t ending;
        REQUIRE(waitid(P_ALL, 0, &ending, WEXITED | WNOWAIT) == 0 && was_killed(ending.si_pid));
        for (unsigned worker = 0; worker < workers; worker++)
            if (running[worker] == ending.si_pid && killed + workers < kills)
                running[worker] = start(context, worker);
    }
}

void storm_in_rounds(uint64_t usual, unsigned kills_a_round, uint64_t (*round)(void))
{
    uint64_t kills = 0;
    uint64_t repairs = 0;
    for (; kills < setting("OMSHM_TEST_KILLS", usual / setting("OMSHM_TEST_SLOWDOWN", 1));
         kills += kills_a_round)
        repairs += round();
    printf("%" PRIu64 " kills, %" PRIu64 " of them inside an update\n", kills, repairs);
    fflush(stdout);
    REQUIRE(repairs > 0);
}

bool is_ending(pid_t pid)
{
    char path[64];
    char sizes[8] = "0";
    snprintf(path, sizeof path, "/proc/%d/statm", (int)pid);
    FILE *file = fopen(path, "re");
    bool has_memory = file != NULL && fgets(sizes, sizeof sizes, file) != NULL && sizes[0] != '0';
    if (file != NULL)
        fclose(file);
    return !has_memory;
}
