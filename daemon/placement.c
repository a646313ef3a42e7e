#include "placement.h"

#include "replace.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#define TEXT_BYTES 512
#define MOST_ACL_ENTRIES 128U

/* An ACL is not restored, and its mask, which the mode shows, must not become the group's rights.
 */
static mode_t mode_without_acl(int object, mode_t mode)
{
    struct {
        struct posix_acl_xattr_header header;
        struct posix_acl_xattr_entry entries[MOST_ACL_ENTRIES];
    } acl = {0};
    if (fgetxattr(object, "system.posix_acl_access", &acl, sizeof acl) < 0 && errno != ERANGE)
        return mode & 0777;
    mode_t allowed = 0707;
    for (unsigned i = 0; i < MOST_ACL_ENTRIES; i++)
        if (acl.entries[i].e_tag == ACL_GROUP_OBJ)
            allowed |= (mode_t)acl.entries[i].e_perm << 3;
    return mode & allowed;
}

bool placement_of(int object, const omshm_stats *stats, struct placement *placement)
{
    struct stat file;
    if (fstat(object, &file) != 0)
        return false;
    *placement = (struct placement){.owner = file.st_uid,
                                    .group = file.st_gid,
                                    .mode = mode_without_acl(object, file.st_mode),
                                    .numa_policy = (uint32_t)stats->numa_policy,
                                    .numa_node = (uint32_t)stats->numa_node};
    return true;
}

bool placement_equal(const struct placement *a, const struct placement *b)
{
    return a->owner == b->owner && a->group == b->group && a->mode == b->mode &&
           a->numa_policy == b->numa_policy && a->numa_node == b->numa_node;
}

bool hash_snapshot(int fd, uint64_t *hash)
{
    char block[1 << 16];
    XXH64_state_t state;
    XXH64_reset(&state, 0);
    ssize_t got;
    for (off_t at = 0; (got = pread(fd, block, sizeof block, at)) > 0; at += got)
        XXH64_update(&state, block, (size_t)got);
    *hash = XXH64_digest(&state);
    return got == 0;
}

static void path_beside(const char *snapshot, char path[PATH_MAX + 16])
{
    snprintf(path, PATH_MAX + 16, "%.*s.placement", (int)(strrchr(snapshot, '.') - snapshot),
             snapshot);
}

static void append_line(char text[TEXT_BYTES], const struct placement *placement)
{
    size_t used = strlen(text);
    snprintf(text + used, TEXT_BYTES - used,
             "owner=%" PRIu32 " group=%" PRIu32 " mode=%" PRIo32 " numa_policy=%" PRIu32
             " numa_node=%" PRIu32 " removed=%" PRIu32 " snapshot=%016" PRIx64 "\n",
             placement->owner, placement->group, placement->mode, placement->numa_policy,
             placement->numa_node, placement->is_removed, placement->snapshot);
}

bool placement_write(const char *snapshot, const struct placement *placement,
                     const struct placement *outgoing)
{
    char path[PATH_MAX + 16];
    char text[TEXT_BYTES] = "";
    path_beside(snapshot, path);
    append_line(text, placement);
    if (outgoing != NULL && outgoing->snapshot != placement->snapshot)
        append_line(text, outgoing);
    return replace_file(&(struct replacement){path, 0600, true, write_text, text});
}

static bool find_number(const char *line, const char *key, int base, uint32_t most,
                        uint32_t *number)
{
    const char *found = strstr(line, key);
    if (found == NULL)
        return false;
    char *end;
    unsigned long value = strtoul(found + strlen(key), &end, base);
    *number = (uint32_t)value;
    return end != found + strlen(key) && strchr(" \r\n", *end) != NULL && value <= most;
}

/* A line without a hash, as release 1.1 stored it, is for whichever snapshot lies beside it. */
static bool parse_line(const char *line, struct placement *placement)
{
    const char *hash = strstr(line, "snapshot=");
    placement->is_removed = strstr(line, "removed=1") != NULL;
    return (hash == NULL || strtoull(strchr(hash, '=') + 1, NULL, 16) == placement->snapshot) &&
           find_number(line, "owner=", 10, UINT32_MAX, &placement->owner) &&
           find_number(line, "group=", 10, UINT32_MAX, &placement->group) &&
           find_number(line, "mode=", 8, 0777, &placement->mode) &&
           find_number(line, "numa_policy=", 10, OMSHM_NUMA_NODE, &placement->numa_policy) &&
           find_number(line, "numa_node=", 10, UINT32_MAX, &placement->numa_node);
}

bool placement_read(const char *snapshot, int fd, struct placement *placement)
{
    char path[PATH_MAX + 16];
    char text[TEXT_BYTES] = "";
    path_beside(snapshot, path);
    int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (file < 0)
        return false;
    bool is_read = read(file, text, sizeof text - 1) > 0;
    close(file);
    if (!is_read || !hash_snapshot(fd, &placement->snapshot))
        return false;
    for (char *rest = text, *line; (line = strsep(&rest, "\n")) != NULL;)
        if (parse_line(line, placement))
            return true;
    return false;
}
