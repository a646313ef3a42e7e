#include "segment/object.h"

#include "base/crash_point.h"
#include "base/error.h"
#include "base/proc.h"
#include "base/system.h"
#include "segment/layout.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#define ABANDONED (-2) /* for a descriptor that must not be opened again */

static void object_path(const struct object *object, char path[PATH_BYTES])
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

/* Makes `fd` the object's descriptor and describes it, or closes it. */
static omi_status object_adopt(struct object *object, int fd, struct stat *status)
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
    object_path(object, path);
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
        return object_adopt(object, fd, status);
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
    object_path(object, path);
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

/*
 * A conversion locks the whole object until it has put another in its place, and would undo a
 * removal. This waits for that, and keeps the next one out while the descriptor is open.
 */
static int open_for_removal(const struct object *object, struct stat *found)
{
    for (struct stat named;;) {
        int fd = open_by_name(object);
        while (fd >= 0 &&
               syscall(SYS_fcntl, fd, F_OFD_SETLKW, &(struct flock){F_RDLCK, .l_len = 1}) != 0 &&
               errno == EINTR)
            continue;
        if (fd < 0 || fstat(fd, found) != 0 || !examine_name(object, &named) ||
            named.st_ino == found->st_ino)
            return fd;
        omi_close(fd);
    }
}

omi_status omi_object_unlink(const struct object *object)
{
    char path[PATH_BYTES];
    object_path(object, path);
    struct stat found = {0};
    struct identity identity = {.format = SEGMENT_FORMAT};
    int fd = open_for_removal(object, &found);
    bool is_marked = S_ISREG(found.st_mode) && fchmod(fd, found.st_mode | S_ISVTX) == 0;
    if (is_marked && omi_read_at(fd, &identity, sizeof identity, 0) > 0 &&
        identity.format < SEGMENT_FORMAT)
        omi_remove_dead_drafts(); /* a conversion that was killed may have left one */
    omi_status status = unlink(path) == 0 ? OMSHM_OK
                        : errno == ENOENT ? fail_missing(object)
                                          : fail_errno(object->name, "remove it");
    if (status != OMSHM_OK && status != OMSHM_ENOENT && is_marked)
        fchmod(fd, found.st_mode);
    if (fd >= 0)
        omi_close(fd);
    return status;
}

/* ---- Drafts ----
 *
 * A draft is a nameless file, which vanishes with a killed creator. Naming one takes /proc,
 * privileges or Linux 6.10. Failing those it is a hidden file, on which its creator holds a lock.
 */

#define HIDDEN ".omshm-new."

#define LOCK_PATIENCE_NS (3000 * NS_PER_MS)

int omi_creators_lock(bool alone)
{
    int fd = omi_open(SHM_DIRECTORY, O_RDONLY | O_DIRECTORY, 0);
    uint64_t deadline = omi_now_ns() + LOCK_PATIENCE_NS;
    while (fd >= 0 && flock(fd, (alone ? LOCK_EX : LOCK_SH) | LOCK_NB) != 0 && alone &&
           errno == EWOULDBLOCK && omi_now_ns() < deadline)
        omi_sleep_ns(2 * NS_PER_MS);
    return fd;
}

void omi_creators_unlock(int lock)
{
    int saved = errno;
    if (lock >= 0) {
        flock(lock, LOCK_UN); /* a child that was forked meanwhile has the descriptor too */
        omi_close(lock);
    }
    errno = saved;
}

static bool remove_if_dead(const char *name, void *removed)
{
    if (strncmp(name, HIDDEN, strlen(HIDDEN)) != 0)
        return true;
    char path[PATH_BYTES];
    snprintf(path, sizeof path, SHM_DIRECTORY "/%s", name);
    int fd = omi_open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK, 0);
    if (fd < 0)
        return true;
    if (flock(fd, LOCK_EX | LOCK_NB) == 0 && unlink(path) == 0)
        *(bool *)removed = true;
    omi_close(fd);
    return true;
}

bool omi_remove_dead_drafts(void)
{
    bool removed = false;
    omi_each_entry(SHM_DIRECTORY, remove_if_dead, &removed);
    return removed;
}

static void choose_hidden_path(char *path, size_t room)
{
    snprintf(path, room, SHM_DIRECTORY "/" HIDDEN "%016" PRIx64, omi_random());
}

/* Until it is locked, another process may take the file for dead. Only that makes it try again. */
static int open_hidden(struct object *object)
{
    omi_remove_dead_drafts();
    for (;;) {
        char path[sizeof object->draft_path];
        choose_hidden_path(path, sizeof path);
        int fd = omi_open(path, O_CREAT | O_EXCL | O_RDWR, 0600);
        if (fd < 0)
            return fd;
        if ((flock(fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK) &&
            (access(path, F_OK) == 0 || errno != ENOENT)) {
            memcpy(object->draft_path, path, sizeof path);
            return fd;
        }
        omi_close(fd);
    }
}

static int link_nameless(int fd, const char *path)
{
    char through_proc[64];
    snprintf(through_proc, sizeof through_proc, PROC_SELF "/fd/%d", fd);
    int result = linkat(AT_FDCWD, through_proc, AT_FDCWD, path, AT_SYMLINK_FOLLOW);
    return result != 0 && errno == ENOENT ? linkat(fd, "", AT_FDCWD, path, AT_EMPTY_PATH) : result;
}

/* The kernel finds the file before it looks at the new name, so a name that exists is a test. */
static int open_draft(struct object *object)
{
    int fd = omi_open(SHM_DIRECTORY, O_TMPFILE | O_RDWR, 0600);
    if (fd < 0)
        return errno == EOPNOTSUPP ? open_hidden(object) : fd;
    if (link_nameless(fd, SHM_DIRECTORY "/.") != 0 && errno == EEXIST)
        return fd;
    omi_close(fd);
    return open_hidden(object);
}

omi_status omi_object_draft(struct object *object, const omshm_options *options)
{
    int fd = open_draft(object);
    if (fd < 0)
        return fail_errno(object->name, "create an object in " SHM_DIRECTORY);
    struct stat status;
    omi_status result = object_adopt(object, fd, &status);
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
    object_path(object, path);
    CRASH_POINT();
    if ((object->draft_path[0] != '\0' ? link(object->draft_path, path)
                                       : link_nameless(object->fd, path)) == 0)
        return OMSHM_OK;
    return errno == EEXIST ? fail_name_taken(object)
                           : fail_errno(object->name, "name the new object");
}

/* Only a file with a name can take another's place, so a nameless draft becomes a hidden one. */
omi_status omi_object_replace(struct object *object)
{
    char path[PATH_BYTES];
    if (object->draft_path[0] == '\0') {
        choose_hidden_path(path, sizeof object->draft_path);
        CRASH_POINT();
        if (flock(object->fd, LOCK_EX | LOCK_NB) != 0 || link_nameless(object->fd, path) != 0)
            return fail_errno(object->name, "name the new object");
        memcpy(object->draft_path, path, sizeof object->draft_path);
    }
    object_path(object, path);
    CRASH_POINT();
    if (rename(object->draft_path, path) != 0)
        return fail_errno(object->name, "put the new object in its place");
    object->draft_path[0] = '\0';
    return OMSHM_OK;
}

/* ---- Trust ---- */

#define MOST_ACL_ENTRIES 128U

static bool is_in_group(gid_t group)
{
    int count = getgroups(0, NULL);
    gid_t *groups = count > 0 ? calloc((size_t)count, sizeof *groups) : NULL;
    bool is_member = getegid() == group;
    for (int i = groups != NULL ? getgroups(count, groups) : 0; i-- > 0;)
        is_member |= groups[i] == group;
    free(groups);
    return is_member;
}

/* Under an ACL the mode's group bits are only a mask, and the group has an entry of its own. */
static bool group_may_write(int fd, mode_t mode)
{
    struct {
        struct posix_acl_xattr_header header;
        struct posix_acl_xattr_entry entries[MOST_ACL_ENTRIES];
    } acl = {0};
    if (!(mode & S_IWGRP))
        return false;
    if (fgetxattr(fd, "system.posix_acl_access", &acl, sizeof acl) < 0)
        return errno != ERANGE;
    for (unsigned i = 0; i < MOST_ACL_ENTRIES; i++)
        if (acl.entries[i].e_tag == ACL_GROUP_OBJ)
            return acl.entries[i].e_perm & ACL_WRITE;
    return false;
}

omi_status omi_expect_trusted(const struct object *object, const struct stat *found,
                              const omshm_options *options)
{
    if (found->st_uid == geteuid() || (options->has_owner && found->st_uid == options->owner))
        return OMSHM_OK;
    bool is_public = found->st_mode & S_IWOTH;
    if (!is_public && (found->st_uid == 0 ||
                       (is_in_group(found->st_gid) && group_may_write(object->fd, found->st_mode))))
        return OMSHM_OK;
    return FAIL(OMSHM_EACCES, object->name,
                "it belongs to user %u and %s, so it may have been planted; remove it, or if you "
                "trust that user, name it as the owner",
                (unsigned)found->st_uid,
                is_public ? "everyone may write to it"
                          : "is not shared through a group of this process");
}
