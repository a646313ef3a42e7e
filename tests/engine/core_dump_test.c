/* A holder that dumps core keeps its token until the dump is written, but stores no more. */
#include "base/proc.h"
#include "holder.h"

#include <glob.h>
#include <grp.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define HEAP_BYTES ((size_t)256 << 20)
#define THREADS 40
#define GROUPS 2000 /* which make /proc/self/status long */
#define TRIES 20

static void *idle(void *unused)
{
    (void)unused;
    idle_for_ever();
}

static void hold_with_much_to_dump(const struct stage *stage)
{
    static char *volatile heap;
    heap = memset(zeroed(HEAP_BYTES, 1), 1, HEAP_BYTES);
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 1 << 17);
    pthread_t thread;
    for (int i = 0; i < THREADS; i++)
        REQUIRE(heap != NULL && pthread_create(&thread, &small, idle, NULL) == 0);
    hold(stage, NULL);
}

static bool is_overtaken_while_dumping(void)
{
    struct stage stage = set_stage();
    pid_t holder = start_child();
    if (holder == 0)
        hold_with_much_to_dump(&stage);
    await_holding();
    require_held_by(&stage, holder);
    kill(holder, SIGQUIT);
    require_taken_over(&stage);
    char path[64];
    char dumping[4] = "";
    snprintf(path, sizeof path, "/proc/%d/status", (int)holder);
    omi_read_field(path, "\nCoreDumping:\t", dumping, sizeof dumping);
    kill(holder, SIGKILL);
    waitpid(holder, NULL, 0);
    return dumping[0] == '1';
}

START_TEST(writers_do_not_wait_for_a_holders_core_dump)
{
    static gid_t groups[GROUPS];
    for (gid_t i = 0; i < GROUPS; i++)
        groups[i] = 100000 + i;
    setgroups(GROUPS, groups); /* only root may */
    char folder[] = "/tmp/omshm-core.XXXXXX";
    REQUIRE(mkdtemp(folder) != NULL && chdir(folder) == 0);
    signal(SIGQUIT, SIG_DFL);
    int tries = 0;
    while (tries < TRIES && !is_overtaken_while_dumping())
        tries++;
    glob_t cores = {0};
    glob("*", 0, NULL, &cores);
    for (size_t i = 0; i < cores.gl_pathc; i++)
        unlink(cores.gl_pathv[i]);
    rmdir(folder);
    REQUIRE(tries < TRIES);
}
END_TEST

void add_tests(TCase *tests)
{
    char pattern[256];
    if (setrlimit(RLIMIT_CORE, &(struct rlimit){RLIM_INFINITY, RLIM_INFINITY}) != 0 ||
        !omi_read_field("/proc/sys/kernel/core_pattern", "\n", pattern, sizeof pattern) ||
        pattern[0] == '\0' || strpbrk(pattern, "/|@") != NULL)
        skip_all("cores are not dumped into the working directory here");
    tcase_add_test(tests, writers_do_not_wait_for_a_holders_core_dump);
}
