#include "segment/numa.h"

#include "base/error.h"

#include <errno.h>
#include <hwloc.h>
#include <inttypes.h>
#include <pthread.h>
#include <sys/mman.h>

/* The kernel keeps the policy of a shared mapping with the object, so it outlasts the mapping. */
static omi_status bind_range(struct object *object, hwloc_topology_t topology,
                             hwloc_const_nodeset_t nodes, hwloc_membind_policy_t policy,
                             uint64_t from, uint64_t to)
{
    int fd;
    omi_status status = omi_object_fd(object, &fd);
    if (status != OMSHM_OK)
        return status;
    void *range = mmap(NULL, to - from, PROT_NONE, MAP_SHARED, fd, (off_t)from);
    if (range == MAP_FAILED)
        return fail_errno(object->name, "map it to set the NUMA policy");
    if (hwloc_set_area_membind(topology, range, to - from, nodes, policy,
                               HWLOC_MEMBIND_BYNODESET) != 0 &&
        errno != ENOSYS) /* a kernel without NUMA has one node, which satisfies every policy */
        status = fail_errno(object->name, "set the NUMA policy");
    munmap(range, to - from);
    return status;
}

static omi_status apply_on(hwloc_topology_t topology, struct object *object,
                           const struct identity *identity, uint64_t from, uint64_t to)
{
    if (identity->numa_policy != OMSHM_NUMA_NODE) {
        bool local = identity->numa_policy == OMSHM_NUMA_LOCAL;
        return bind_range(object, topology, hwloc_topology_get_topology_nodeset(topology),
                          local ? HWLOC_MEMBIND_FIRSTTOUCH : HWLOC_MEMBIND_INTERLEAVE, from, to);
    }
    hwloc_obj_t node = hwloc_get_numanode_obj_by_os_index(topology, identity->numa_node);
    if (node != NULL)
        return bind_range(object, topology, node->nodeset, HWLOC_MEMBIND_BIND, from, to);
    if (from != 0) /* a process barred from the node must still be able to grow the segment */
        return OMSHM_OK;
    char usable[128];
    hwloc_bitmap_list_snprintf(usable, sizeof usable,
                               hwloc_topology_get_topology_nodeset(topology));
    return FAIL(OMSHM_EINVAL, object->name,
                "there is no NUMA node %" PRIu32 "; this process can use %s", identity->numa_node,
                usable);
}

omi_status omi_numa_apply(struct object *object, const struct identity *identity, uint64_t from,
                          uint64_t to)
{
    if (identity->numa_policy == OMSHM_NUMA_DEFAULT)
        return OMSHM_OK;
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state); /* hwloc reads files */
    hwloc_topology_t topology;
    omi_status status;
    if (hwloc_topology_init(&topology) != 0) {
        status = fail_errno(object->name, "prepare to load the machine's topology");
    } else {
#if HWLOC_API_VERSION >= 0x00020500 /* or hwloc moves this thread from processor to processor */
        hwloc_topology_set_flags(topology, HWLOC_TOPOLOGY_FLAG_DONT_CHANGE_BINDING);
#endif
        status = hwloc_topology_load(topology) == 0
                     ? apply_on(topology, object, identity, from, to)
                     : fail_errno(object->name, "load the machine's topology");
        hwloc_topology_destroy(topology);
    }
    pthread_setcancelstate(cancel_state, NULL);
    return status;
}
