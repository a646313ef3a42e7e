/* What another user can and cannot do. Needs root, to become one. */
#include "harness.h"

#include <grp.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#define STRANGER 61001U
#define OTHER_STRANGER 61002U

/* True in a child that is that user. In the parent, false once the child has ended well. */
static bool as_user(uid_t user)
{
    pid_t child = start_child();
    if (child == 0)
        REQUIRE(setgroups(0, NULL) == 0 && setgid(user) == 0 && setuid(user) == 0);
    else
        join_child(child);
    return child == 0;
}

static omshm *create_with_mode(const char *name, uint32_t mode)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.mode = mode;
    options.capacity = 16;
    omshm *om;
    REQUIRE_OK(omshm_open(name, OMSHM_CREATE, &options, &om));
    return om;
}

START_TEST(another_user_cannot_get_past_the_mode)
{
    const char *name = fresh_name();
    omshm_close(create_with_mode(name, 0660));
    if (as_user(STRANGER)) {
        omshm *om;
        REQUIRE_STATUS(omshm_open(name, 0, NULL, &om), OMSHM_EACCES);
        REQUIRE_STATUS(omshm_open(name, OMSHM_CREATE, NULL, &om), OMSHM_EACCES);
        REQUIRE_STATUS(omshm_open(name, OMSHM_READONLY, NULL, &om), OMSHM_EACCES);
        REQUIRE_STATUS(omshm_unlink(name), OMSHM_EACCES);
        _exit(0);
    }
}
END_TEST

START_TEST(a_user_who_may_only_read_changes_no_byte)
{
    const char *name = fresh_name();
    omshm *om = create_with_mode(name, 0644);
    omshm_item first = append(om, 1);
    omshm_item second = append(om, 2);
    omshm_close(om);
    struct image before = {0};
    struct image after = {0};
    image_take(&before, name);
    if (as_user(STRANGER)) {
        omshm *reader;
        REQUIRE_STATUS(omshm_open(name, 0, NULL, &reader), OMSHM_EACCES);
        reader = attach(name, OMSHM_READONLY);
        REQUIRE_EQUAL(order_of(reader, first, second), -1);
        REQUIRE_STATUS(omshm_delete(reader, first), OMSHM_EREADONLY);
        REQUIRE_STATUS(omshm_read_lock(reader), OMSHM_EREADONLY);
        REQUIRE_OK(omshm_check(reader));
        size_t count;
        REQUIRE(omshm_clients(reader, NULL, 0, &count) == OMSHM_OK && count == 1);
        _exit(0);
    }
    image_take(&after, name);
    REQUIRE(before.size == after.size && memcmp(before.bytes, after.bytes, after.size) == 0);
    image_free(&before);
    image_free(&after);
}
END_TEST

START_TEST(create_does_not_adopt_a_planted_object)
{
    const char *name = fresh_name();
    if (as_user(STRANGER)) {
        omshm_close(create_with_mode(name, 0666));
        omshm_close(attach(name, OMSHM_CREATE)); /* its own */
        _exit(0);
    }
    omshm *om;
    REQUIRE_STATUS(omshm_open(name, OMSHM_CREATE, NULL, &om), OMSHM_EACCES);
    REQUIRE_MESSAGE("planted");
    if (as_user(OTHER_STRANGER)) {
        REQUIRE_STATUS(omshm_open(name, OMSHM_CREATE, NULL, &om), OMSHM_EACCES);
        append(attach(name, 0), 0); /* whoever only attaches has chosen to trust it */
        _exit(0);
    }
}
END_TEST

START_TEST(an_attachment_outlasts_dropping_privileges)
{
    omshm *om = create_with_mode(fresh_name(), 0600);
    if (as_user(STRANGER)) {
        for (int i = 0; i < 5000; i++)
            append(om, 0);
        _exit(0);
    }
    REQUIRE_EQUAL(stats_of(om).items, 5000);
    omshm_close(om);
}
END_TEST

/* As `setfacl -m u:OTHER_STRANGER:rw` leaves a file whose group has these rights. */
static void give_acl(const char *name, uint16_t of_group)
{
    const struct {
        struct posix_acl_xattr_header header;
        struct posix_acl_xattr_entry entries[5];
    } acl = {{POSIX_ACL_XATTR_VERSION},
             {{ACL_USER_OBJ, 6, 0},
              {ACL_USER, 6, OTHER_STRANGER},
              {ACL_GROUP_OBJ, of_group, 0},
              {ACL_MASK, 6, 0},
              {ACL_OTHER, 0, 0}}};
    REQUIRE(setxattr(object_path(name), "system.posix_acl_access", &acl, sizeof acl, 0) == 0);
}

#define TEAM 61003U
#define NO_ACL 8

static const struct {
    uid_t owner, opener; /* the opener is also in TEAM */
    gid_t group;
    mode_t mode;
    uint16_t acl_of_group;
    int status;
} sharings[] = {{STRANGER, 0, STRANGER, 0600, NO_ACL, OMSHM_EACCES},
                {STRANGER, 0, STRANGER, 0660, NO_ACL, OMSHM_EACCES},
                {STRANGER, 0, TEAM, 0640, NO_ACL, OMSHM_EACCES},
                {STRANGER, 0, TEAM, 0660, NO_ACL, OMSHM_OK},
                {STRANGER, OTHER_STRANGER, TEAM, 0660, NO_ACL, OMSHM_OK},
                {STRANGER, OTHER_STRANGER, OTHER_STRANGER, 0660, NO_ACL, OMSHM_OK},
                {STRANGER, OTHER_STRANGER, TEAM, 0666, NO_ACL, OMSHM_EACCES},
                {STRANGER, OTHER_STRANGER, STRANGER, 0660, 6, OMSHM_EACCES},
                {STRANGER, OTHER_STRANGER, TEAM, 0600, 0, OMSHM_EACCES},
                {STRANGER, OTHER_STRANGER, TEAM, 0660, 6, OMSHM_OK},
                {0, OTHER_STRANGER, 0, 0600, 0, OMSHM_OK},
                {0, OTHER_STRANGER, 0, 0666, NO_ACL, OMSHM_EACCES}};

START_TEST(create_accepts_only_a_known_owner_or_a_shared_group)
{
    const char *name = fresh_name();
    omshm_close(create_with_mode(name, sharings[_i].mode));
    REQUIRE(chown(object_path(name), sharings[_i].owner, sharings[_i].group) == 0);
    if (sharings[_i].acl_of_group != NO_ACL)
        give_acl(name, sharings[_i].acl_of_group);
    uid_t opener = sharings[_i].opener;
    REQUIRE(setgroups(1, (gid_t[]){TEAM}) == 0 && setgid(opener) == 0 && setuid(opener) == 0);
    omshm *om;
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.has_owner = 1;
    options.owner = TEAM;
    REQUIRE_STATUS(omshm_open(name, OMSHM_CREATE, NULL, &om), sharings[_i].status);
    REQUIRE_STATUS(omshm_open(name, OMSHM_CREATE, &options, &om), sharings[_i].status);
    options.owner = sharings[_i].owner;
    REQUIRE_OK(omshm_open(name, OMSHM_CREATE, &options, &om));
}
END_TEST

void add_tests(TCase *tests)
{
    if (geteuid() != 0)
        skip_all("only root can become other users");
    tcase_add_test(tests, another_user_cannot_get_past_the_mode);
    tcase_add_test(tests, a_user_who_may_only_read_changes_no_byte);
    tcase_add_test(tests, create_does_not_adopt_a_planted_object);
    tcase_add_test(tests, an_attachment_outlasts_dropping_privileges);
    tcase_add_loop_test(tests, create_accepts_only_a_known_owner_or_a_shared_group, 0,
                        COUNT_OF(sharings));
}
