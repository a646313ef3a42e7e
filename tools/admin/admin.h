/* The commands of omshm-admin, and what they share. */
#ifndef ADMIN_ADMIN_H
#define ADMIN_ADMIN_H

#include "cli.h"

#include <omshm/lists.h>

extern const struct cli_command create_command, resize_command, remove_command, check_command;
extern const struct cli_command set_limits_command, trim_command;
extern const struct cli_command inspect_command, list_command, watch_command;
extern const struct cli_command insert_command, delete_command, move_command, order_command;
extern const struct cli_command dump_command, load_command, save_command, restore_command;
extern const struct cli_command get_command, set_command, pop_command, work_command;
extern const struct cli_command put_command, lookup_command, read_command, write_command;
extern const struct cli_command jobs_command, release_command, set_times_command, expire_command;
extern const struct cli_command list_create_command, list_destroy_command, lists_command;
extern const struct cli_command list_of_command, rank_command, range_command, seek_command;
extern const struct cli_command queue_create_command, queue_list_command, queue_merge_command;
extern const struct cli_command queue_destroy_command, queue_push_command, queue_pop_command;

/* Answers that a script tells apart from a failure. */
enum {
    EXIT_ABSENT = 3,   /* no item to take, or none with this key */
    EXIT_CONFLICT = 4, /* the key exists, or the value is not the one expected */
    EXIT_REMOVED = 5,  /* the segment was removed during a wait */
    EXIT_JOB_FAILED = 6
};

/* clang-format off */
#define LIST_OPTION {"list", "LIST", "this named list, and not the segment's own"}
/* clang-format on */

/* Attaches to the segment that the first operand names, or dies. It gives the list of --list. */
omshm *attach(const struct cli_args *args, unsigned flags);

/* For writing if that is permitted, which lets the caller hold writers back; else read-only. */
omshm *attach_strongest(const struct cli_args *args);

/* Or dies. A command opens one list at most. */
omshm *open_list(const struct cli_args *args, omshm *om, const char *name, unsigned flags);

/* Closes what those three returned, if it is still open. */
void detach(void);

omshm_stats stats_of(omshm *om);

omshm_list_info describe_list(omshm *list);
uint64_t length_of(omshm *list);

bool has_records(omshm *om);

/* Detaches, and returns the exit status for a call's status; or dies if that is a failure. */
int conclude(int status);

/* clang-format off */
#define KEY_OPTION {"key", "KEY", "the record with this key"}
/* clang-format on */

#define ABSENT_KEY "The exit status is 3 if no record has the key."

/* A whole command on the item that its second operand or --key names. `act` returns a status. */
int act_on_item(const struct cli_args *args,
                int (*act)(omshm *om, omshm_item item, const struct cli_args *args));

#endif
