#include "replace.h"

#include "progress.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <omshm.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* Closes it, and keeps the errno of an earlier failure. */
static bool closed(int fd, bool fine)
{
    int cause = errno;
    if (close(fd) != 0 && fine)
        return false;
    errno = cause;
    return fine;
}

/* Without /proc this takes privileges or Linux 6.10. */
static bool give_name(int fd, int folder, const char *name)
{
    char self[32];
    snprintf(self, sizeof self, "/proc/self/fd/%d", fd);
    return linkat(AT_FDCWD, self, folder, name, AT_SYMLINK_FOLLOW) == 0 ||
           (errno == ENOENT && linkat(fd, "", folder, name, AT_EMPTY_PATH) == 0);
}

/* Where the system allows, the new file has no name until it is whole, so a kill leaves none. */
static bool write_draft(const struct replacement *replacement, mode_t mode, int folder,
                        const char *draft)
{
    int fd = openat(folder, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    /* Linking it as "." fails with EEXIST only where it can be given a name later. */
    bool nameless = fd >= 0 && !give_name(fd, folder, ".") && errno == EEXIST;
    if (!nameless && fd >= 0)
        close(fd);
    if (!nameless)
        fd = openat(folder, draft, O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, 0600);
    if (fd < 0)
        return false;
    fchmod(fd, mode); /* some file systems have no modes */
    return closed(fd, replacement->write(fd, replacement->context) &&
                          (!replacement->durable || fsync(fd) == 0) &&
                          (!nameless || give_name(fd, folder, draft)));
}

bool replace_file(const struct replacement *replacement)
{
    struct stat old;
    bool exists = stat(replacement->path, &old) == 0;
    if (exists && !S_ISREG(old.st_mode)) {
        int fd = open(replacement->path, O_WRONLY | O_CLOEXEC);
        return fd >= 0 && closed(fd, replacement->write(fd, replacement->context));
    }
    char resolved[PATH_MAX];
    char parent[PATH_MAX];
    const char *path =
        exists && realpath(replacement->path, resolved) != NULL ? resolved : replacement->path;
    snprintf(parent, sizeof parent, "%s", path);
    int folder = open(dirname(parent), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return false;
    char draft[64];
    snprintf(draft, sizeof draft, ".omshm-draft.%d.%" PRIx64, (int)getpid(), clock_ns());
    bool fine =
        write_draft(replacement, exists ? old.st_mode & 0777 : replacement->mode, folder, draft) &&
        renameat(folder, draft, AT_FDCWD, path) == 0;
    int cause = errno;
    if (!fine)
        unlinkat(folder, draft, 0);
    else if (replacement->durable)
        fsync(folder); /* not every file system can, and the file is in place either way */
    errno = cause;
    return closed(folder, fine);
}

bool write_snapshot(int fd, void *saving)
{
    struct saving *own = saving;
    own->status = omshm_save(own->om, fd);
    return own->status == OMSHM_OK;
}

bool write_text(int fd, void *text)
{
    return dprintf(fd, "%s", (const char *)text) >= 0;
}
