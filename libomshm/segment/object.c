#include "segment/object.h"

#include "base/error.h"
#include "base/system.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define ABANDONED (-2) /* for a descriptor that must not be opened again */

void omi_object_path(const struct object *object, char path[PATH_BYTES])
{
    snprintf(path, PATH_BYTES, SHM_DIRECTORY "/omshm.%s", object->name);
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
    if (strncmp(name, SHM_DIRECTORY "/", strlen(SHM_DIRECTORY "/")) == 0)
        return FAIL(OMSHM_EINVAL, NULL,
                    "the segment name is a path; " SHM_DIRECTORY "/omshm.jobs is named jobs");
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

omi_status omi_object_adopt(struct object *object, int fd, struct stat *status)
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
    omi_object_path(object, path);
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
        return omi_object_adopt(object, fd, status);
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
    omi_object_path(object, path);
    return lstat(path, status) == 0;
}

omi_status omi_object_expect_absent(const struct object *object)
{
    struct stat status;
    return examine_name(object, &status) ? fail_name_taken(object) : OMSHM_OK;
}

/* After a chroot or a mount the name is out of sight, and only the count of links can tell. */
bool omi_object_unlinked(const struct object *object)
{
    struct stat status;
    bool is_found = examine_name(object, &status);
    if (is_found && is_same(object, &status))
        return status.st_nlink == 0; /* the file itself may be mounted there */
    if ((is_found || errno == ENOENT) && stat(SHM_DIRECTORY, &status) == 0 &&
        status.st_dev == object->device)
        return true;
    int fd = object->fd;
    return is_ours(object, fd) && fstat(fd, &status) == 0 && status.st_nlink == 0;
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

void omi_object_abandon(struct object *object)
{
    int fd = atomic_exchange(&object->fd, ABANDONED);
    int harmless = is_ours(object, fd) ? omi_open("/", O_PATH, 0) : -1;
    if (harmless >= 0) {
        dup3(harmless, fd, O_CLOEXEC);
        omi_close(harmless);
    }
}

/* `fd` is the result of an open. Closes it unless it is a descriptor of this object. */
static omi_status confirm_same_object(const struct object *object, int fd, const char *need)
{
    if (fd < 0 && errno != ENOENT)
        return fail_errno(object->name, "open it again");
    struct stat status;
    if (fd >= 0 && fstat(fd, &status) == 0 && is_same(object, &status))
        return OMSHM_OK;
    if (fd >= 0)
        omi_close(fd);
    errno = EBADF;
    return FAIL(OMSHM_ESYS, object->name, "%s, and its name does not lead to it from here", need);
}

omi_status omi_object_fd(struct object *object, int *fd)
{
    *fd = object->fd;
    if (is_ours(object, *fd))
        return OMSHM_OK;
    if (*fd == ABANDONED)
        return FAIL(OMSHM_EINVAL, object->name, "the attachment was closed during this call");
    int fresh = open_by_name(object);
    omi_status status =
        confirm_same_object(object, fresh, "this process has closed the library's descriptor");
    if (status != OMSHM_OK)
        return status;
    lseek(fresh, mark_of(object), SEEK_SET);
    if (atomic_compare_exchange_strong(&object->fd, fd, fresh) || *fd == fresh)
        *fd = fresh;
    else
        omi_close(fresh); /* another thread was quicker */
    return OMSHM_OK;
}

/* This takes CAP_DAC_READ_SEARCH, but neither a name nor /proc. */
static int open_by_handle(const struct object *object, int fd)
{
    union {
        struct file_handle handle;
        char bytes[sizeof(struct file_handle) + MAX_HANDLE_SZ];
    } found = {.handle = {.handle_bytes = MAX_HANDLE_SZ}};
    int mount;
    if (name_to_handle_at(fd, "", &found.handle, &mount, AT_EMPTY_PATH) != 0)
        return -1;
    return (int)syscall(SYS_open_by_handle_at, fd, &found.handle, access_flags(object) | O_CLOEXEC);
}

omi_status omi_object_reopen(struct object *object, int *fd)
{
    int ours;
    omi_status status = omi_object_fd(object, &ours);
    if (status != OMSHM_OK)
        return status;
    char path[64];
    snprintf(path, sizeof path, PROC_SELF "/fd/%d", ours);
    *fd = omi_open(path, access_flags(object), 0);
    if (*fd < 0) {
        int cause = errno;
        struct stat found;
        if (examine_name(object, &found) && is_same(object, &found))
            *fd = open_by_name(object);
        else if (cause != ENOENT || (*fd = open_by_handle(object, ours)) < 0)
            errno = cause;
    }
    return confirm_same_object(object, *fd,
                               "a forked child must open it again, but /proc is not mounted");
}

omi_status omi_object_unlink(const struct object *object)
{
    char path[PATH_BYTES];
    omi_object_path(object, path);
    struct stat found;
    int fd = open_by_name(object);
    bool is_marked = fd >= 0 && fstat(fd, &found) == 0 && S_ISREG(found.st_mode) &&
                     fchmod(fd, found.st_mode | S_ISVTX) == 0;
    omi_status status = unlink(path) == 0 ? OMSHM_OK
                        : errno == ENOENT ? fail_missing(object)
                                          : fail_errno(object->name, "remove it");
    if (status != OMSHM_OK && status != OMSHM_ENOENT && is_marked)
        fchmod(fd, found.st_mode);
    if (fd >= 0)
        omi_close(fd);
    return status;
}
