/* The commands save and restore. */
#include "admin.h"
#include "progress.h"
#include "replace.h"
#include "settings.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int run_save(const struct cli_args *args)
{
    const char *path = args->operands[1];
    bool to_output = strcmp(path, "-") == 0;
    if (to_output && isatty(STDOUT_FILENO))
        cli_misuse("a snapshot is not text; name a file, or use 'omshm-admin dump'");
    struct saving saving = {attach_strongest(args), OMSHM_OK};
    progress_during("Saving");
    if (to_output)
        must(omshm_save(saving.om, STDOUT_FILENO));
    else if (!replace_file(&(struct replacement){path, 0600, true, write_snapshot, &saving}))
        die("cannot save to '%s', which is as it was: %s", path,
            saving.status != OMSHM_OK ? omshm_errmsg() : strerror(errno));
    detach();
    return EXIT_SUCCESS;
}

const struct cli_command save_command = {
    .name = "save",
    .operands = "NAME FILE",
    .least = 2,
    .most = 2,
    .summary = "Write a snapshot of one instant, to standard output for -",
    .details =
        "Writers wait only for a copy in memory. An existing FILE is replaced in one step, once\n"
        "the new one is on the disk. A new FILE is readable by its owner alone.",
    .run = run_save,
};

static int run_restore(const struct cli_args *args)
{
    omshm_options options = settings_from(args);
    const char *path = args->operands[1];
    int fd = strcmp(path, "-") == 0 ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        die("cannot open '%s': %s", path, strerror(errno));
    if (isatty(fd))
        cli_misuse("a snapshot cannot be typed; name a file, or pipe one in");
    progress_during("Restoring");
    int status = omshm_restore(args->operands[0], fd, &options);
    if (status == OMSHM_EEXIST)
        die("%s; restore under another name, or remove it first", omshm_errmsg());
    cli_must(status);
    close(fd);
    return EXIT_SUCCESS;
}

const struct cli_command restore_command = {
    .name = "restore",
    .operands = "NAME FILE",
    .least = 2,
    .most = 2,
    .summary = "Create a segment from a snapshot, from standard input for -",
    .details =
        "Handles are as they were. A snapshot holds no mode, group or NUMA policy, so give\n"
        "those again. If anything is wrong with the snapshot, nothing is created.\n"
        "The segment has the snapshot's features; --records, --queues and --combiner add more.\n"
        "--tree gives it another shape, and then K and DEPTH have the defaults of create.\n"
        "By default the capacity is the snapshot's, but at most four times what the snapshot\n"
        "needs or 65536, whichever is more, and at most --max-capacity. It needs room for its\n"
        "items, so a smaller --capacity is raised.",
    .options = {SETTINGS_OPTIONS("see above", "the snapshot's, or --capacity if that is more",
                                 "the snapshot's", "the snapshot's")},
    .run = run_restore,
};
