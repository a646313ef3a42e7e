#include "cli.h"
#include "daemon.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static void prepare_folder(const char *path)
{
    struct stat found;
    if ((mkdir(path, 0700) != 0 && errno != EEXIST) || stat(path, &found) != 0 ||
        (S_ISDIR(found.st_mode) && access(path, W_OK | X_OK) != 0))
        die("cannot keep snapshots in '%s': %s", path, strerror(errno));
    if (!S_ISDIR(found.st_mode))
        die("cannot keep snapshots in '%s': it is not a directory", path);
}

static int run(const struct cli_args *args)
{
    struct settings settings = {
        .grow_at = (unsigned)cli_count(args, "grow-at", 1, 100, 75),
        .snapshot_dir = cli_text(args, "snapshot-dir"),
        .snapshot_every = (unsigned)cli_count(args, "snapshot-every", 1, 31622400, 60),
        .restores = cli_text(args, "restore") != NULL,
        .metrics_file = cli_text(args, "metrics-file"),
        .name_count = (size_t)args->count,
    };
    if ((cli_text(args, "all") != NULL) == (args->count != 0))
        cli_misuse("give either --all or the names of segments");
    if (settings.snapshot_dir == NULL && cli_text(args, "snapshot-every") != NULL)
        cli_misuse("--snapshot-every needs --snapshot-dir");
    if (settings.snapshot_dir == NULL && settings.restores)
        cli_misuse("--restore needs --snapshot-dir");
    struct name *names = args->count != 0 ? allocated(settings.name_count, sizeof *names) : NULL;
    for (int i = 0; i < args->count; i++)
        if (!name_from(args->operands[i], &names[i]))
            cli_misuse("'%s' is not a segment's name: 1 to 200 bytes of A-Z a-z 0-9 . _ -",
                       args->operands[i]);
    settings.names = names;
    if (settings.snapshot_dir != NULL)
        prepare_folder(settings.snapshot_dir);
    if (settings.metrics_file != NULL && !write_metrics(settings.metrics_file, NULL, 0))
        die("cannot write '%s': %s", settings.metrics_file, strerror(errno));
    int status = supervise(&settings);
    free(names);
    return status;
}

int main(int argc, char **argv)
{
    static const struct cli_command command = {
        .operands = "(--all | NAME...)",
        .most = CLI_ANY,
        .summary = "Grow omshm segments ahead of need, repair them, and save them",
        .details =
            "It runs in the foreground, logs to standard error, and follows segments as they come\n"
            "and go. SIGTERM stops it after a last snapshot. Clients never depend on it.",
        .options = {{"all", NULL, "keep every segment that it may write to"},
                    {"grow-at", "PERCENT", "double a segment that is fuller than this (75)"},
                    {"snapshot-dir", "DIR", "save each segment as DIR/NAME.omshm"},
                    {"snapshot-every", "SECONDS",
                     "save a segment this often, if it has changed (60)"},
                    {"restore", NULL, "first bring back the saved segments that were not removed"},
                    {"metrics-file", "FILE", "keep Prometheus metrics there"}},
        .run = run,
    };
    return cli_main_single("omshmd", &command, argc, argv);
}
