/*
 * NUMA placement on a synthetic machine of four nodes. The kernel here may have one, so this
 * program stands in for hwloc's last step and notes what the library asks of it.
 */
#include "harness.h"

#include <dlfcn.h>
#include <errno.h>
#include <hwloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static struct {
    unsigned loads, bindings;
    uint64_t bytes;
    hwloc_membind_policy_t policy;
    unsigned long nodes;
} asked;

static _Atomic uint64_t load_begun, load_may_end = 1;
static int refusal;

int hwloc_topology_load(hwloc_topology_t topology)
{
    int (*load)(hwloc_topology_t);
    *(void **)&load = dlsym(RTLD_NEXT, "hwloc_topology_load");
    asked.loads++;
    load_begun++;
    await_value(&load_may_end, 1);
    REQUIRE(load != NULL && hwloc_topology_set_synthetic(topology, "node:4 core:2 pu:2") == 0);
    return load(topology);
}

int hwloc_set_area_membind(hwloc_topology_t topology, const void *addr, size_t len,
                           hwloc_const_bitmap_t set, hwloc_membind_policy_t policy, int flags)
{
    REQUIRE(topology != NULL && addr != NULL && flags == HWLOC_MEMBIND_BYNODESET);
    REQUIRE(asked.bindings++ == 0 ||
            (policy == asked.policy && hwloc_bitmap_to_ulong(set) == asked.nodes));
    asked.bytes += len;
    asked.policy = policy;
    asked.nodes = hwloc_bitmap_to_ulong(set);
    errno = refusal;
    return refusal != 0 ? -1 : 0;
}

static const struct {
    uint32_t policy, node;
    hwloc_membind_policy_t binding;
    unsigned long nodes;
} policies[] = {{OMSHM_NUMA_LOCAL, 0, HWLOC_MEMBIND_FIRSTTOUCH, 0xf},
                {OMSHM_NUMA_INTERLEAVE, 0, HWLOC_MEMBIND_INTERLEAVE, 0xf},
                {OMSHM_NUMA_NODE, 2, HWLOC_MEMBIND_BIND, 0x4}};

START_TEST(every_byte_gets_the_policy_whoever_adds_it)
{
    const char *name = fresh_name();
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = 1000;
    options.numa_policy = policies[_i].policy;
    options.numa_node = policies[_i].node;
    omshm *om;
    REQUIRE_OK(omshm_open(name, OMSHM_CREATE, &options, &om));
    omshm_close(om);
    om = attach(name, 0);
    REQUIRE_EQUAL(asked.loads, 1);
    uint64_t surplus = asked.bytes - stats_of(om).bytes; /* for the slots that have no memory yet */
    free(fill(om, 5000));
    REQUIRE_EQUAL(asked.bytes - surplus, stats_of(om).bytes);
    REQUIRE(asked.policy == policies[_i].binding && asked.nodes == policies[_i].nodes);
    omshm_close(om);
}
END_TEST

START_TEST(no_topology_is_loaded_without_a_policy)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    free(fill(om, 5000));
    omshm_close(om);
    REQUIRE_EQUAL(asked.loads, 0);
}
END_TEST

START_TEST(a_node_that_does_not_exist_is_refused_with_those_that_do)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.numa_policy = OMSHM_NUMA_NODE;
    options.numa_node = 4;
    omshm *om;
    REQUIRE_STATUS(omshm_open(fresh_name(), OMSHM_CREATE, &options, &om), OMSHM_EINVAL);
    REQUIRE_MESSAGE("can use 0-3");
}
END_TEST

static omshm *create_interleaved(const char *name)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = 100;
    options.numa_policy = OMSHM_NUMA_INTERLEAVE;
    omshm *om;
    REQUIRE_OK(omshm_open(name, OMSHM_CREATE, &options, &om));
    return om;
}

START_TEST(a_policy_that_the_kernel_refuses_fails_nothing)
{
    refusal = EPERM;
    omshm *om = create_interleaved(fresh_name());
    free(fill(om, 5000));
    REQUIRE(asked.bindings > 1);
    omshm_close(om);
}
END_TEST

static void *create_and_close(void *name)
{
    omshm_close(create_interleaved(name));
    return NULL;
}

START_TEST(a_child_that_is_forked_while_a_thread_is_in_hwloc_stays_out_of_it)
{
    char *first = strdup(fresh_name());
    const char *second = fresh_name();
    load_may_end = 0;
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, create_and_close, first) == 0);
    await_value(&load_begun, 1);
    pid_t child = start_child();
    if (child == 0)
        _exit(omshm_reserve(create_interleaved(second), 5000) != OMSHM_OK);
    join_child(child);
    load_may_end = 1;
    pthread_join(thread, NULL);
    free(first);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, every_byte_gets_the_policy_whoever_adds_it, 0, COUNT_OF(policies));
    tcase_add_test(tests, a_policy_that_the_kernel_refuses_fails_nothing);
    tcase_add_test(tests, a_child_that_is_forked_while_a_thread_is_in_hwloc_stays_out_of_it);
    tcase_add_test(tests, no_topology_is_loaded_without_a_policy);
    tcase_add_test(tests, a_node_that_does_not_exist_is_refused_with_those_that_do);
}
