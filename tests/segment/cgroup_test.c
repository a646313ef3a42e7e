/* Memory limits: cgroups of both versions as made-up files, and a real one if it may. */
#include "base/proc.h"
#include "confine.h"
#include "harness.h"
#include "samples.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#define V1 "/sys/fs/cgroup/memory"
#define V2 "/sys/fs/cgroup"
#define SELF "/proc/thread-self/cgroup"

static const struct {
    uint64_t headroom;
    const char *files[8][2];
} machines[] = {
    {UINT64_MAX, {{SELF, "0::/a\n"}, {V2 "/a/memory.max", "max\n"}}},
    {700, /* a container's own cgroup is the root of the mount, and it has no /proc */
     {{V2 "/memory.max", "1000\n"},
      {V2 "/memory.current", "300\n"},
      {V2 "/memory.swap.max", "0\n"}}},
    {200, /* systemd's MemoryHigh= on a slice, below the service's own limit */
     {{SELF, "0::/slice/service\n"},
      {V2 "/slice/service/memory.max", "1000\n"},
      {V2 "/slice/service/memory.high", "max\n"},
      {V2 "/slice/service/memory.swap.high", "0\n"},
      {V2 "/slice/memory.max", "max\n"},
      {V2 "/slice/memory.high", "500\n"},
      {V2 "/slice/memory.current", "300\n"}}},
    {160, /* the pod is fuller than the container, but some of that is cache */
     {{SELF, "1:cpu:/other\n0::/pod/box\n"},
      {V2 "/pod/box/memory.max", "1000\n"},
      {V2 "/pod/box/memory.swap.max", "0\n"},
      {V2 "/pod/memory.max", "2000\n"},
      {V2 "/pod/memory.current", "1900\n"},
      {V2 "/pod/memory.stat",
       "file 900\nshmem 850\ninactive_file 30\nactive_file 20\nslab_reclaimable 10\n"}}},
    {470, /* only the container's subtree is mounted */
     {{SELF, "4:memory:/docker/abc/job\n0::/\n"},
      {V1 "/memory.limit_in_bytes", "9223372036854771712\n"},
      {V1 "/job/memory.kmem.usage_in_bytes", "40\n"},
      {V1 "/job/memory.usage_in_bytes", "600\n"},
      {V1 "/job/memory.stat", "hierarchical_memory_limit 1000\ntotal_inactive_file 50\n"}}},
};

static void make_file(const char *path, const char *text)
{
    char folder[128];
    for (const char *slash = path; (slash = strchr(slash + 1, '/')) != NULL; mkdir(folder, 0700))
        snprintf(folder, sizeof folder, "%.*s", (int)(slash - path), path);
    REQUIRE(write_text(path, text));
}

START_TEST(the_headroom_is_the_least_of_all_levels)
{
    REQUIRE(isolate());
    hide("/proc");
    hide(V2);
    for (size_t i = 0; machines[_i].files[i][0] != NULL; i++)
        make_file(machines[_i].files[i][0], machines[_i].files[i][1]);
    REQUIRE_EQUAL(omi_cgroup_headroom(), machines[_i].headroom);
}
END_TEST

/* A cgroup that is `made_up` has no kernel to count what it uses. */
static void fill_up(const char *name, bool is_made_up)
{
    omshm *om = create_segment(name, 16, 0);
    uint64_t count = 0;
    int status;
    while ((status = omshm_insert_before(om, OMSHM_TAIL, count, NULL)) == OMSHM_OK) {
        char used[32];
        if (count++ % 10000 == 0 && is_made_up &&
            snprintf(used, sizeof used, "%lu\n", stats_of(om).bytes) > 0)
            make_file(V2 "/memory.current", used);
    }
    REQUIRE_STATUS(status, OMSHM_ENOSPC);
    REQUIRE_MESSAGE("under the memory limit of this process's cgroup");
    REQUIRE(count >= 500000 && stats_of(om).items == count);
    REQUIRE_OK(omshm_pop_front(om, 0, NULL));
    append(om, 0);
    REQUIRE_OK(omshm_unlink(name));
    omshm_close(om);
}

static void turn_a_cache_over(const char *name)
{
    omshm *om = create_records(name, 0, 0, 0);
    for (uint32_t key = 1; key <= 100000; key++)
        REQUIRE_OK(put_sample(om, key, key, 2000, OMSHM_EVICT, NULL));
    REQUIRE(stats_of(om).items > 10000 && stats_of(om).items + stats_of(om).evictions == 100000);
    REQUIRE_OK(omshm_unlink(name));
    omshm_close(om);
}

START_TEST(a_growth_beyond_the_limit_is_refused)
{
    REQUIRE(isolate() && mount("shm", "/dev/shm", "tmpfs", 0, "size=256m") == 0);
    hide(V2);
    make_file(V2 "/memory.max", "30000000\n");
    make_file(V2 "/memory.swap.max", "0\n");
    fill_up("limited", true);
}
END_TEST

static char real[1024];

static bool set_in(const char *folder, const char *file, const char *text)
{
    char path[sizeof real + 32];
    snprintf(path, sizeof path, "%s/%s", folder, file);
    return access(path, F_OK) == 0 && write_text(path, text);
}

/* Below this process's own, so that it only narrows what the test may use. */
static bool make_real_cgroup(void)
{
    bool is_v1 = access(V1, F_OK) == 0;
    char own[768];
    if (!omi_read_field(SELF, is_v1 ? ":memory:" : "\n0::", own, sizeof own))
        return false;
    snprintf(real, sizeof real, "%s%s/omshm-test.%d", is_v1 ? V1 : V2, own, (int)getpid());
    return mkdir(real, 0700) == 0 &&
           set_in(real, is_v1 ? "memory.limit_in_bytes" : "memory.max", "64M") &&
           set_in(real, is_v1 ? "memory.swappiness" : "memory.swap.max", "0");
}

START_TEST(a_real_cgroup_kills_no_grower)
{
    const char *name = fresh_name();
    if (!make_real_cgroup()) {
        puts("skipped: this process may not make a memory cgroup");
        rmdir(real);
        return;
    }
    pid_t grower = start_child();
    if (grower == 0) {
        REQUIRE(set_in(real, "cgroup.procs", "0"));
        fill_up(name, false);
        turn_a_cache_over(name);
        _exit(0);
    }
    bool killed = was_killed(grower);
    rmdir(real);
    REQUIRE(!killed);
}
END_TEST

void add_tests(TCase *tests)
{
    require_namespaces();
    tcase_add_loop_test(tests, the_headroom_is_the_least_of_all_levels, 0, COUNT_OF(machines));
    tcase_add_test(tests, a_growth_beyond_the_limit_is_refused);
    tcase_add_test(tests, a_real_cgroup_kills_no_grower);
}
