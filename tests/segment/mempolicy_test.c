/* NUMA policies without hwloc, on the real kernel. The linker wraps sysconf and madvise. */
#include "confine.h"
#include "harness.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/mempolicy.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define COLLAPSE 25

static long page_bytes;
static unsigned collapses;

/* NOLINTBEGIN(*-reserved-identifier,cert-dcl*) */
long __real_sysconf(int name);
long __wrap_sysconf(int name);
int __wrap_madvise(void *start, size_t bytes, int advice);

long __wrap_sysconf(int name)
{
    return name == _SC_PAGESIZE && page_bytes != 0 ? page_bytes : __real_sysconf(name);
}

int __wrap_madvise(void *start, size_t bytes, int advice)
{
    collapses += advice == COLLAPSE;
    return (int)syscall(SYS_madvise, start, bytes, advice);
}
/* NOLINTEND(*-reserved-identifier,cert-dcl*) */

static int create_with(const char *name, uint32_t policy, uint32_t node, omshm **om)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = 100;
    options.numa_policy = policy;
    options.numa_node = node;
    return omshm_open(name, OMSHM_CREATE | OMSHM_POPULATE, &options, om);
}

static omshm *grown_with(const char *name, uint32_t policy)
{
    omshm *om;
    REQUIRE_OK(create_with(name, policy, 0, &om));
    free(fill(om, 300000));
    REQUIRE_OK(omshm_check(om));
    return om;
}

START_TEST(the_kernel_has_the_policy_for_what_growth_added)
{
    const char *name = fresh_name();
    grown_with(name, (uint32_t)_i);
    int fd = open(object_path(name), O_RDONLY | O_CLOEXEC);
    size_t bytes = (size_t)lseek(fd, 0, SEEK_END);
    char *object = mmap(NULL, bytes, PROT_READ, MAP_SHARED, fd, 0);
    int mode = -1;
    REQUIRE(syscall(SYS_get_mempolicy, &mode, NULL, 0, object + bytes - 1, MPOL_F_ADDR) == 0);
    REQUIRE(_i == OMSHM_NUMA_DEFAULT      ? mode == MPOL_DEFAULT
            : _i == OMSHM_NUMA_INTERLEAVE ? mode == MPOL_INTERLEAVE
                                          : mode == MPOL_PREFERRED || mode == MPOL_LOCAL);
    REQUIRE_EQUAL(collapses == 0, _i == OMSHM_NUMA_INTERLEAVE);
}
END_TEST

START_TEST(pages_that_the_process_interleaves_are_not_collapsed)
{
    unsigned long nodes = ~0UL;
    REQUIRE(syscall(SYS_set_mempolicy, MPOL_INTERLEAVE, &nodes, 2) == 0);
    grown_with(fresh_name(), OMSHM_NUMA_DEFAULT);
    REQUIRE_EQUAL(collapses, 0);
}
END_TEST

START_TEST(a_segment_grows_where_the_calls_are_forbidden)
{
    forbid(SYS_mbind, EPERM);
    forbid(SYS_get_mempolicy, EPERM);
    REQUIRE_EQUAL(stats_of(grown_with(fresh_name(), (uint32_t)_i)).numa_policy, _i);
}
END_TEST

START_TEST(a_segment_grows_on_large_pages)
{
    page_bytes = _i ? 65536 : 16384;
    REQUIRE_EQUAL(stats_of(grown_with(fresh_name(), OMSHM_NUMA_LOCAL)).bytes % (uint64_t)page_bytes,
                  0);
}
END_TEST

START_TEST(a_node_that_does_not_exist_is_refused)
{
    omshm *om;
    REQUIRE_STATUS(create_with(fresh_name(), OMSHM_NUMA_NODE, _i ? 1023 : UINT32_MAX, &om),
                   OMSHM_EINVAL);
    REQUIRE_MESSAGE("can use 0");
}
END_TEST

void add_tests(TCase *tests)
{
    unsigned long nodes[16] = {0};
    if (syscall(SYS_get_mempolicy, NULL, nodes, 1025, NULL, MPOL_F_MEMS_ALLOWED) != 0 ||
        nodes[0] % 2 == 0)
        skip_all("this process may not set policies for node 0");
    tcase_add_loop_test(tests, the_kernel_has_the_policy_for_what_growth_added, 0,
                        OMSHM_NUMA_NODE + 1);
    tcase_add_test(tests, pages_that_the_process_interleaves_are_not_collapsed);
    tcase_add_loop_test(tests, a_segment_grows_where_the_calls_are_forbidden, 1,
                        OMSHM_NUMA_NODE + 1);
    tcase_add_loop_test(tests, a_segment_grows_on_large_pages, 0, 2);
    tcase_add_loop_test(tests, a_node_that_does_not_exist_is_refused, 0, 2);
}
