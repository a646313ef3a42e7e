#include "admin.h"

#include <stdlib.h>

int main(int argc, char **argv)
{
    static const struct cli_command *const commands[] = {&create_command,
                                                         &list_command,
                                                         &inspect_command,
                                                         &watch_command,
                                                         &resize_command,
                                                         &set_limits_command,
                                                         &trim_command,
                                                         &check_command,
                                                         &remove_command,
                                                         &insert_command,
                                                         &delete_command,
                                                         &move_command,
                                                         &order_command,
                                                         &get_command,
                                                         &set_command,
                                                         &put_command,
                                                         &lookup_command,
                                                         &read_command,
                                                         &write_command,
                                                         &pop_command,
                                                         &work_command,
                                                         &jobs_command,
                                                         &release_command,
                                                         &set_times_command,
                                                         &expire_command,
                                                         &dump_command,
                                                         &load_command,
                                                         &save_command,
                                                         &restore_command,
                                                         &list_create_command,
                                                         &lists_command,
                                                         &list_of_command,
                                                         &rank_command,
                                                         &range_command,
                                                         &seek_command,
                                                         &list_destroy_command,
                                                         &queue_create_command,
                                                         &queue_list_command,
                                                         &queue_push_command,
                                                         &queue_pop_command,
                                                         &queue_merge_command,
                                                         &queue_destroy_command,
                                                         NULL};
    static const struct cli_program program = {
        .name = "omshm-admin",
        .summary = "Manage omshm segments: ordered lists in named shared memory",
        .details = "Counts take k, M and G (powers of ten). Exit status: 0 done, 1 failed,\n"
                   "2 wrong usage, 3 nothing to take or no such key, 4 the key exists or the\n"
                   "value differs, 5 the segment was removed during a wait, 6 the job failed.",
        .commands = commands,
    };
    atexit(detach); /* or a command that fails would leave a dead writer for inspect to show */
    return cli_main(&program, argc, argv);
}
