#include "segment/numa.h"

#include <errno.h>
#include <inttypes.h>
#include <linux/mempolicy.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* ---- The nodes, as hwloc knows them ----
 *
 * The machine as hwloc sees it. Loading that takes milliseconds and a lock that does not survive
 * fork, so only a creator does it, once in a process. Where there is no topology, or the library is
 * built without hwloc, the calls return false and the kernel is asked directly.
 */

#define NODE_LIMIT 1024U /* the most that Linux can have */

struct nodes {
    unsigned long words[NODE_LIMIT / 64];
};

#ifdef OMSHM_HWLOC

#include "base/status.h"
#include "base/system.h"

#include <hwloc.h>
#include <pthread.h>
#include <stdatomic.h>

#define STACK_BYTES ((size_t)128 << 10) /* enough for a load; 16 KiB is not */

static atomic_flag load_begun = ATOMIC_FLAG_INIT; /* so a child never meets its parent's lock */
static _Atomic(hwloc_topology_t) loaded;

static bool has_stack_for_it(void)
{
    pthread_attr_t attributes;
    size_t bytes = 0;
    if (syscall(SYS_gettid) == getpid() || pthread_getattr_np(pthread_self(), &attributes) != 0)
        return true;
    pthread_attr_getstacksize(&attributes, &bytes);
    pthread_attr_destroy(&attributes);
    return bytes >= STACK_BYTES;
}

static void topology_load(void)
{
    bool has_sysfs = access("/sys/devices/system/cpu", F_OK) == 0; /* or hwloc prints a warning */
    if (!has_sysfs || !has_stack_for_it() || atomic_flag_test_and_set(&load_begun))
        return;
    struct shield shield = omi_shield_up(); /* hwloc reads files */
    hwloc_topology_t topology;
    if (hwloc_topology_init(&topology) == 0) {
#if HWLOC_API_VERSION >= 0x00020500 /* or hwloc moves this thread from processor to processor */
        hwloc_topology_set_flags(topology, HWLOC_TOPOLOGY_FLAG_DONT_CHANGE_BINDING);
#endif
        if (hwloc_topology_load(topology) == 0)
            loaded = topology;
        else
            hwloc_topology_destroy(topology);
    }
    omi_shield_down(&shield);
}

/* Those that this process may use. */
static bool topology_nodes(struct nodes *nodes)
{
    hwloc_topology_t topology = loaded;
    for (unsigned i = 0; topology != NULL && i < NODE_LIMIT / 64; i++)
        nodes->words[i] =
            hwloc_bitmap_to_ith_ulong(hwloc_topology_get_topology_nodeset(topology), i);
    return topology != NULL;
}

/* Asks for an OMSHM_NUMA_... policy other than the default. The kernel may refuse. */
static bool topology_bind(void *range, size_t bytes, uint32_t policy, const struct nodes *nodes)
{
    static const hwloc_membind_policy_t bindings[] = {[OMSHM_NUMA_LOCAL] = HWLOC_MEMBIND_FIRSTTOUCH,
                                                      [OMSHM_NUMA_INTERLEAVE] =
                                                          HWLOC_MEMBIND_INTERLEAVE,
                                                      [OMSHM_NUMA_NODE] = HWLOC_MEMBIND_BIND};
    hwloc_topology_t topology = loaded;
    hwloc_nodeset_t set = topology != NULL ? hwloc_bitmap_alloc() : NULL;
    if (set == NULL)
        return false;
    for (unsigned i = 0; i < NODE_LIMIT / 64; i++)
        hwloc_bitmap_set_ith_ulong(set, i, nodes->words[i]);
    hwloc_set_area_membind(topology, range, bytes, set, bindings[policy], HWLOC_MEMBIND_BYNODESET);
    hwloc_bitmap_free(set);
    return true;
}

#else

static void topology_load(void)
{
}

static bool topology_nodes(struct nodes *nodes)
{
    (void)nodes;
    return false;
}

static bool topology_bind(void *range, size_t bytes, uint32_t policy, const struct nodes *nodes)
{
    (void)range, (void)bytes, (void)policy, (void)nodes;
    return false;
}

#endif

/* ---- The policy ---- */

#define WEIGHTED_INTERLEAVE 6 /* a policy since Linux 6.9 */

static bool has_node(const struct nodes *nodes, uint32_t node)
{
    return node < NODE_LIMIT && (nodes->words[node / 64] >> node % 64 & 1) != 0;
}

/* False if there is no telling. A kernel without NUMA has one node. */
static bool find_usable(struct nodes *nodes)
{
    *nodes = (struct nodes){{1}};
    return topology_nodes(nodes) ||
           syscall(SYS_get_mempolicy, NULL, nodes, NODE_LIMIT + 1, NULL, MPOL_F_MEMS_ALLOWED) ==
               0 ||
           errno == ENOSYS;
}

/* As in "0-3,6". */
static void describe(const struct nodes *nodes, char *text, size_t room)
{
    size_t used = 0;
    for (uint32_t node = 0; node < NODE_LIMIT && used < room; node++) {
        bool continues = has_node(nodes, node - 1);
        if (has_node(nodes, node) && !(continues && has_node(nodes, node + 1)))
            used += (size_t)snprintf(text + used, room - used, "%s%" PRIu32,
                                     continues   ? "-"
                                     : used != 0 ? ","
                                                 : "",
                                     node);
    }
}

omi_status omi_numa_begin(struct object *object, const struct identity *identity, uint64_t bytes)
{
    if (identity->numa_policy != OMSHM_NUMA_DEFAULT)
        topology_load();
    struct nodes nodes;
    if (identity->numa_policy != OMSHM_NUMA_NODE || !find_usable(&nodes) ||
        has_node(&nodes, identity->numa_node))
        return omi_numa_apply(object, identity, 0, bytes);
    char usable[128] = "";
    describe(&nodes, usable, sizeof usable);
    return FAIL(OMSHM_EINVAL, object->name,
                "there is no NUMA node %" PRIu32 "; this process can use %s", identity->numa_node,
                usable);
}

static void bind_range(void *range, size_t bytes, const struct identity *identity)
{
    static const int modes[] = {[OMSHM_NUMA_LOCAL] =
                                    MPOL_PREFERRED, /* with no node: the local one */
                                [OMSHM_NUMA_INTERLEAVE] = MPOL_INTERLEAVE,
                                [OMSHM_NUMA_NODE] = MPOL_PREFERRED};
    uint32_t policy = identity->numa_policy;
    uint32_t node = identity->numa_node;
    struct nodes nodes = {{0}};
    if (policy == OMSHM_NUMA_NODE ? node >= NODE_LIMIT : !find_usable(&nodes))
        return;
    if (policy == OMSHM_NUMA_NODE)
        nodes.words[node / 64] = 1UL << node % 64;
    if (!topology_bind(range, bytes, policy, &nodes))
        syscall(SYS_mbind, range, bytes, modes[policy], policy != OMSHM_NUMA_LOCAL ? &nodes : NULL,
                NODE_LIMIT + 1, 0);
}

/* The kernel keeps the policy of a shared mapping with the object, so it outlasts the mapping. */
omi_status omi_numa_apply(struct object *object, const struct identity *identity, uint64_t from,
                          uint64_t to)
{

    if (identity->numa_policy == OMSHM_NUMA_DEFAULT)
        return OMSHM_OK;
    int fd;
    omi_status status = omi_object_fd(object, &fd);
    if (status != OMSHM_OK)
        return status;
    void *range = mmap(NULL, to - from, PROT_NONE, MAP_SHARED, fd, (off_t)from);
    if (range == MAP_FAILED)
        return fail_errno(object->name, "map it to set the NUMA policy");
    bind_range(range, to - from, identity);
    munmap(range, to - from);
    return OMSHM_OK;
}

bool omi_numa_interleaves(const struct identity *identity)
{
    if (identity->numa_policy != OMSHM_NUMA_DEFAULT)
        return identity->numa_policy == OMSHM_NUMA_INTERLEAVE;
    int mode = MPOL_DEFAULT;
    syscall(SYS_get_mempolicy, &mode, NULL, 0, NULL, 0);
    mode &= ~MPOL_MODE_FLAGS;
    return mode == MPOL_INTERLEAVE || mode == WEIGHTED_INTERLEAVE;
}
