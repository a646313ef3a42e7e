#include "segment/liveness.h"

#include "base/error.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#define TOKEN_TRIES 64
#define TOKEN_END (UINT64_C(1) << 63)

static struct flock range_lock(short type, uint64_t from, uint64_t end)
{
    return (struct flock){
        .l_type = type, .l_whence = SEEK_SET, .l_start = (off_t)from, .l_len = (off_t)(end - from)};
}

/* A read-only attachment can take only a read lock, and cannot raise the serial. */
static uint64_t draw_token(omshm *om)
{
    uint64_t serial = om->object.writable ? FETCH_ADD(&om->header->serial, 1) + 1 : omi_random();
    uint64_t token = (serial << TOKEN_PID_BITS | token_pid((uint64_t)getpid())) % TOKEN_MARK;
    return token | TOKEN_MARK | (om->object.writable ? 0 : TOKEN_READONLY);
}

/* Only damage to the serial can make this true; the slot's dead owner would then seem alive. */
static bool owns_a_slot(const omshm *om, uint64_t token)
{
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++)
        if (LOAD(&om->slots[i].owner) == token)
            return true;
    return false;
}

static omi_status lock_a_token(omshm *om, int fd, uint64_t *token)
{
    for (int i = 0; i < TOKEN_TRIES; i++) {
        *token = draw_token(om);
        if (owns_a_slot(om, *token))
            continue;
        struct flock lock = range_lock(om->object.writable ? F_WRLCK : F_RDLCK, *token, *token + 1);
        if (fcntl(fd, F_OFD_SETLK, &lock) == 0)
            return OMSHM_OK;
        if (errno != EAGAIN && errno != EACCES)
            return fail_errno(name_of(om), "lock a byte of the object");
    }
    return FAIL(OMSHM_EBUSY, name_of(om),
                "another program has locked the whole object; lslocks shows which");
}

/* Leaves *page as it was, or else for the caller to unmap. */
static omi_status pin(const omshm *om, int fd, void **page)
{
    void *mapped = mmap(NULL, om->identity.page_bytes, PROT_NONE, MAP_SHARED, fd, 0);
    if (mapped == MAP_FAILED)
        return fail_errno(name_of(om), "map a page of it");
    *page = mapped;
    if (madvise(mapped, om->identity.page_bytes, MADV_DONTFORK) != 0)
        return fail_errno(name_of(om), "keep a page of it from forked children");
    return OMSHM_OK;
}

omi_status omi_token_take(omshm *om)
{
    om->token = 0;
    om->token_pin = NULL;
    om->pid_namespace = omi_pid_namespace();
    int fd;
    omi_status status = omi_object_reopen(&om->object, &fd);
    if (status != OMSHM_OK)
        return status;
    uint64_t token = 0;
    status = lock_a_token(om, fd, &token);
    if (status == OMSHM_OK)
        status = pin(om, fd, &om->token_pin);
    omi_close(fd);
    if (status == OMSHM_OK)
        om->token = token;
    else
        omi_token_drop(om);
    return status;
}

void omi_token_drop(omshm *om)
{
    if (om->token_pin != NULL)
        munmap(om->token_pin, om->identity.page_bytes);
    om->token = 0;
    om->token_pin = NULL;
}

static enum liveness probe(omshm *om, uint64_t token, omi_status *failure)
{
    if (token == om->token)
        return ALIVE;
    if (token >= TOKEN_READONLY)
        return DEAD;
    /* Only a write lock conflicts, so a reader cannot make a dead writer seem alive. */
    struct flock lock = range_lock(F_RDLCK, token, token + 1);
    int fd;
    *failure = omi_object_fd(&om->object, &fd);
    if (*failure == OMSHM_OK && fcntl(fd, F_OFD_GETLK, &lock) != 0)
        *failure = fail_errno(name_of(om), "ask whether a process is alive");
    if (*failure != OMSHM_OK)
        return LIVENESS_UNKNOWN;
    return lock.l_type == F_UNLCK ? DEAD : ALIVE;
}

enum liveness omi_liveness(omshm *om, uint64_t token)
{
    omi_status ignored;
    return probe(om, token, &ignored);
}

/* One word, which matches only for this token, so it need not change together with the owner. */
static uint64_t origin_of(const omshm *om, uint64_t token)
{
    return scramble(scramble(token) ^ om->pid_namespace);
}

void omi_note_pid_namespace(const omshm *om, word64 *origin)
{
    STORE(origin, origin_of(om, om->token));
}

static bool is_neighbour(const omshm *om, const word64 *origin, uint64_t token)
{
    return om->pid_namespace != 0 && LOAD(origin) == origin_of(om, token);
}

enum activity omi_activity(const omshm *om, const word64 *origin, uint64_t token)
{
    return is_neighbour(om, origin, token) ? omi_activity_of(token_pid(token)) : ACTIVITY_UNKNOWN;
}

enum liveness omi_liveness_closely(omshm *om, const word64 *origin, uint64_t token,
                                   omi_status *failure)
{
    enum liveness life = probe(om, token, failure);
    return life != DEAD && is_neighbour(om, origin, token) && omi_is_exiting(token_pid(token))
               ? DEAD
               : life;
}

/* The kernel reports any one lock in a range, so narrow the range until that is the lowest. */
static bool find_lowest(int fd, uint64_t from, struct flock *lowest)
{
    lowest->l_type = F_UNLCK;
    for (uint64_t end = TOKEN_END; from < end; end = (uint64_t)lowest->l_start) {
        struct flock lock = range_lock(F_WRLCK, from, end);
        if (fcntl(fd, F_OFD_GETLK, &lock) != 0)
            return false;
        if (lock.l_type == F_UNLCK)
            break;
        *lowest = lock;
    }
    return true;
}

omi_status omi_each_live_token(struct object *object, void (*found)(uint64_t token, void *context),
                               void *context)
{
    int fd;
    omi_status status = omi_object_fd(object, &fd);
    if (status != OMSHM_OK)
        return status;
    for (uint64_t from = 1;;) {
        struct flock lock;
        if (!find_lowest(fd, from, &lock))
            return fail_errno(object->name, "ask who is attached");
        if (lock.l_type == F_UNLCK || lock.l_len == 0) /* 0: another program's, to the very end */
            return OMSHM_OK;
        if (lock.l_len == 1)
            found((uint64_t)lock.l_start, context);
        from = (uint64_t)lock.l_start + (uint64_t)lock.l_len;
    }
}

/* ---- Leases ---- */

static uint64_t lease_offset(uint64_t withdrawals)
{
    return LEASE_MARK | (withdrawals << LEASE_SHIFT) % LEASE_MARK;
}

static bool set_lease(int fd, short type, uint64_t offset)
{
    struct flock lock = range_lock(type, offset, offset + 2);
    return fcntl(fd, F_OFD_SETLK, &lock) == 0;
}

/*
 * A process that can no longer open the object uses the attachment's own descriptor. Its forks
 * share that, so if it dies, the lease lasts as long as they do.
 */
struct lease omi_lease_take(omshm *om)
{
    uint64_t offset = lease_offset(LOAD(&om->header->trimming.withdrawals)) +
                      omi_random() % (UINT64_C(1) << (LEASE_SHIFT - 2)) * 4;
    struct lease lease = {offset, NULL};
    int fd;
    if (omi_object_reopen(&om->object, &fd) == OMSHM_OK) {
        bool is_held = set_lease(fd, F_RDLCK, offset) && pin(om, fd, &lease.pin) == OMSHM_OK;
        omi_close(fd);
        if (is_held)
            return lease;
        omi_lease_drop(om, &lease);
    }
    bool is_held = omi_object_fd(&om->object, &fd) == OMSHM_OK && set_lease(fd, F_RDLCK, offset);
    return (struct lease){is_held ? offset : 0, NULL};
}

void omi_lease_drop(omshm *om, struct lease *lease)
{
    int fd;
    if (lease->pin != NULL)
        munmap(lease->pin, om->identity.page_bytes);
    else if (lease->offset != 0 && omi_object_fd(&om->object, &fd) == OMSHM_OK)
        set_lease(fd, F_UNLCK, lease->offset);
    *lease = (struct lease){0, NULL};
}

bool omi_lease_is_current(const omshm *om, struct lease lease)
{
    return lease.offset >= lease_offset(LOAD(&om->header->trimming.withdrawals));
}

/* Unlike F_OFD_GETLK, this also finds a lease on the descriptor that it asks through. */
bool omi_has_older_lease(omshm *om, uint64_t withdrawals)
{
    struct flock lock = range_lock(F_WRLCK, LEASE_MARK - 1, lease_offset(withdrawals));
    int fd;
    return omi_object_fd(&om->object, &fd) != OMSHM_OK || fcntl(fd, F_GETLK, &lock) != 0 ||
           lock.l_type != F_UNLCK;
}
