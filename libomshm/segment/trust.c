#include "segment/trust.h"

#include <errno.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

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
