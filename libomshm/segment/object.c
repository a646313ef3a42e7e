#include "segment/object.h"

#include "base/bits.h"
#include "base/crash_point.h"
#include "base/error.h"
#include "base/system.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* Where shm_open() keeps its objects. It has no way to name a finished one, so paths are used. */
#define DIRECTORY "/dev/shm"
#define DESCRIPTORS "/proc/self/fd"

/* A signal can undo a whole call of fallocate, so each must be short enough to fit between two. */
#define LARGEST_PIECE (UINT64_C(8) << 20)
#define SMALLEST_PIECE UINT64_C(4096)

static void path_of(const struct object *object, char path[PATH_BYTES])
{
    snprintf(path, PATH_BYTES, DIRECTORY "/omshm.%s", object->name);
}

static bool allowed_in_name(char c)
{
    return (c >= 'A' && c <= 'Z') || (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9') || c == '.' ||
           c == '_' || c == '-';
}

omi_status omi_object_init(struct object *object, const char *name, bool writable)
{
    *object = (struct object){.writable = writable, .fd = -1};
    if (name == NULL)
        return fail_null("name");
    if (strncmp(name, DIRECTORY "/", strlen(DIRECTORY "/")) == 0)
        return FAIL(OMSHM_EINVAL, NULL,
                    "the segment name is a path; " DIRECTORY "/omshm.jobs is named jobs");
    const char *bare = name + (name[0] == '/');
    size_t length = strnlen(bare, NAME_LIMIT + 1);
    if (length == 0 || length > NAME_LIMIT)
        return FAIL(OMSHM_EINVAL, NULL, "the segment name is %s; it must have 1 to %d bytes",
                    length == 0 ? "empty" : "too long", NAME_LIMIT);
    for (size_t i = 0; i < length; i++) {
        unsigned char c = (unsigned char)bare[i];
        if (allowed_in_name(bare[i]))
            continue;
        char shown[8];
        snprintf(shown, sizeof shown, c >= ' ' && c <= '~' ? "'%c'" : "0x%02x", c);
        return FAIL(OMSHM_EINVAL, NULL,
                    "the segment name has %s at byte %zu; it may hold only A-Z a-z 0-9 . _ -",
                    shown, i + 1 + (size_t)(bare - name));
    }
    memcpy(object->name, bare, length);
    return OMSHM_OK;
}

static bool is_same(const struct object *object, const struct stat *status)
{
    return status->st_dev == object->device && status->st_ino == object->inode;
}

/* The file offset marks a descriptor as ours, even against another one of the same object. */
static off_t mark_of(const struct object *object)
{
    return (off_t)((uintptr_t)object & INT64_MAX);
}

static bool is_ours(const struct object *object, int fd)
{
    struct stat status;
    return fd >= 0 && fstat(fd, &status) == 0 && is_same(object, &status) &&
           lseek(fd, 0, SEEK_CUR) == mark_of(object);
}

static omi_status adopt(struct object *object, int fd, struct stat *status)
{
    omi_status result = OMSHM_OK;
    if (fstat(fd, status) != 0)
        result = fail_errno(object->name, "examine the object");
    else if (!S_ISREG(status->st_mode))
        result = FAIL(OMSHM_ECORRUPT, object->name, "the name belongs to a special file");
    else if (lseek(fd, mark_of(object), SEEK_SET) < 0)
        result = fail_errno(object->name, "seek in the object");
    if (result != OMSHM_OK) {
        omi_close(fd);
        return result;
    }
    object->device = status->st_dev;
    object->inode = status->st_ino;
    object->fd = fd;
    return OMSHM_OK;
}

static int access_flags(const struct object *object)
{
    return (object->writable ? O_RDWR : O_RDONLY) | O_NONBLOCK; /* a planted FIFO must not hang */
}

static int open_by_name(const struct object *object)
{
    char path[PATH_BYTES];
    path_of(object, path);
    return omi_open(path, access_flags(object) | O_NOFOLLOW, 0);
}

static omi_status fail_missing(const struct object *object)
{
    return FAIL(OMSHM_ENOENT, object->name, "it does not exist");
}

omi_status omi_object_open(struct object *object, struct stat *status)
{
    int fd = open_by_name(object);
    if (fd >= 0)
        return adopt(object, fd, status);
    if (errno == ENOENT)
        return fail_missing(object);
    if (errno == ELOOP || errno == EISDIR || errno == ENXIO)
        return FAIL(OMSHM_ECORRUPT, object->name,
                    "the name belongs to a symbolic link, a directory or a socket");
    return fail_errno(object->name, object->writable ? "open it for writing" : "open it");
}

static bool examine_name(const struct object *object, struct stat *status)
{
    char path[PATH_BYTES];
    path_of(object, path);
    return lstat(path, status) == 0;
}

static omi_status fail_taken(const struct object *object)
{
    return FAIL(OMSHM_EEXIST, object->name, "it exists already");
}

omi_status omi_object_expect_absent(const struct object *object)
{
    struct stat status;
    return examine_name(object, &status) ? fail_taken(object) : OMSHM_OK;
}

bool omi_object_unlinked(const struct object *object)
{
    struct stat status;
    return !examine_name(object, &status) || !is_same(object, &status);
}

/* A nameless file vanishes with a killed creator. Naming it later takes /proc. */
static int open_draft(struct object *object)
{
    if (access(DESCRIPTORS, X_OK) == 0) {
        int fd = omi_open(DIRECTORY, O_TMPFILE | O_RDWR, 0600);
        if (fd >= 0 || errno != EOPNOTSUPP)
            return fd;
    }
    snprintf(object->draft_path, sizeof object->draft_path, DIRECTORY "/.omshm-draft.%016" PRIx64,
             omi_random());
    int fd = omi_open(object->draft_path, O_CREAT | O_EXCL | O_RDWR, 0600);
    if (fd < 0)
        object->draft_path[0] = '\0';
    return fd;
}

omi_status omi_object_draft(struct object *object, const omshm_options *options)
{
    int fd = open_draft(object);
    if (fd < 0)
        return fail_errno(object->name, "create an object in " DIRECTORY);
    struct stat status;
    omi_status result = adopt(object, fd, &status);
    if (result != OMSHM_OK)
        return result;
    if (options->set_group && fchown(fd, (uid_t)-1, options->group) != 0)
        return fail_errno(object->name, "give it to that group");
    if (fchmod(fd, options->mode) != 0)
        return fail_errno(object->name, "set its mode");
    return OMSHM_OK;
}

omi_status omi_object_publish(struct object *object)
{
    char path[PATH_BYTES];
    char nameless[PATH_BYTES];
    path_of(object, path);
    snprintf(nameless, sizeof nameless, DESCRIPTORS "/%d", object->fd);
    const char *draft = object->draft_path[0] != '\0' ? object->draft_path : nameless;
    CRASH_POINT();
    if (linkat(AT_FDCWD, draft, AT_FDCWD, path, AT_SYMLINK_FOLLOW) == 0)
        return OMSHM_OK;
    return errno == EEXIST ? fail_taken(object) : fail_errno(object->name, "name the new object");
}

void omi_object_close(struct object *object)
{
    int saved = errno;
    if (object->draft_path[0] != '\0')
        unlink(object->draft_path);
    if (is_ours(object, object->fd))
        omi_close(object->fd);
    object->draft_path[0] = '\0';
    object->fd = -1;
    errno = saved;
}

/* `fd` is the result of an open. Closes it unless it is a descriptor of this object. */
static omi_status confirm_same_object(const struct object *object, int fd)
{
    if (fd < 0 && errno != ENOENT)
        return fail_errno(object->name, "open it again");
    struct stat status;
    if (fd >= 0 && fstat(fd, &status) == 0 && is_same(object, &status))
        return OMSHM_OK;
    if (fd >= 0)
        omi_close(fd);
    errno = EBADF;
    return FAIL(OMSHM_ESYS, object->name,
                "it was unlinked and this process can no longer reach it by a descriptor");
}

omi_status omi_object_fd(struct object *object, int *fd)
{
    *fd = object->fd;
    if (is_ours(object, *fd))
        return OMSHM_OK;
    int fresh = open_by_name(object);
    omi_status status = confirm_same_object(object, fresh);
    if (status != OMSHM_OK)
        return status;
    lseek(fresh, mark_of(object), SEEK_SET);
    if (atomic_compare_exchange_strong(&object->fd, fd, fresh) || *fd == fresh)
        *fd = fresh;
    else
        omi_close(fresh); /* another thread was quicker */
    return OMSHM_OK;
}

omi_status omi_object_reopen(struct object *object, int *fd)
{
    int ours;
    omi_status status = omi_object_fd(object, &ours);
    if (status != OMSHM_OK)
        return status;
    char path[PATH_BYTES];
    snprintf(path, sizeof path, DESCRIPTORS "/%d", ours);
    *fd = omi_open(path, access_flags(object), 0);
    if (*fd < 0)
        *fd = open_by_name(object);
    return confirm_same_object(object, *fd);
}

static uint64_t free_bytes(int fd)
{
    struct statvfs space;
    if (fstatvfs(fd, &space) != 0 || space.f_blocks == 0) /* no blocks: mounted without a limit */
        return UINT64_MAX;
    return (uint64_t)space.f_bavail * space.f_frsize;
}

static omi_status fail_no_space(const struct object *object, int fd, uint64_t needed)
{
    return FAIL(OMSHM_ENOSPC, object->name,
                "%" PRIu64 " more bytes of shared memory are needed and %" PRIu64
                " are free in " DIRECTORY "; remove unused segments or enlarge it (in Docker, "
                "--shm-size)",
                needed, free_bytes(fd));
}

void omi_object_trim(struct object *object, uint64_t bytes)
{
    int saved = errno;
    int fd = object->fd;
    while (is_ours(object, fd) && ftruncate(fd, (off_t)bytes) != 0 && errno == EINTR)
        continue;
    errno = saved;
}

omi_status omi_object_allocate(struct object *object, uint64_t from, uint64_t to)
{
    int fd;
    omi_status status = omi_object_fd(object, &fd);
    if (status != OMSHM_OK)
        return status;
    struct rlimit limit; /* passing it would raise SIGXFSZ */
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && to > limit.rlim_cur)
        return FAIL(OMSHM_ENOSPC, object->name,
                    "%" PRIu64 " bytes are needed and this process may make files of %" PRIu64
                    " (ulimit -f)",
                    to, (uint64_t)limit.rlim_cur);
    if (to - from > free_bytes(fd))
        return fail_no_space(object, fd, to - from);

    uint64_t piece = LARGEST_PIECE;
    for (uint64_t done = from; done < to;) {
        uint64_t bytes = min64(piece, to - done);
        CRASH_POINT();
        int cause = posix_fallocate(fd, (off_t)done, (off_t)bytes);
        if (cause == 0) {
            done += bytes;
        } else if (cause == EINTR) {
            piece = max64(piece / 2, SMALLEST_PIECE);
        } else {
            omi_object_trim(object, from);
            errno = cause;
            return cause == ENOSPC ? fail_no_space(object, fd, to - from)
                                   : fail_errno(object->name, "allocate shared memory");
        }
    }
    return OMSHM_OK;
}

omi_status omi_object_unlink(const struct object *object)
{
    char path[PATH_BYTES];
    path_of(object, path);
    if (unlink(path) == 0)
        return OMSHM_OK;
    return errno == ENOENT ? fail_missing(object) : fail_errno(object->name, "remove it");
}
