#include "peer.h"

#include "progress.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define FIRST_CASE_CODE 20U

static FILE *start(const char *binary, char *const *words, pid_t *child)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        die("cannot make a pipe: %s", strerror(errno));
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    int cause = posix_spawnp(child, binary, &actions, NULL, words, environ);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    FILE *output = cause == 0 ? fdopen(ends[0], "r") : NULL;
    if (output == NULL)
        die("cannot run '%s': %s", binary, strerror(cause != 0 ? cause : errno));
    return output;
}

static void finish(const char *binary, FILE *output, pid_t child)
{
    fclose(output);
    int status = 0;
    if (waitpid(child, &status, 0) < 0 || status != 0)
        die("'%s' failed, with wait status 0x%x", binary, (unsigned)status);
}

void peer_time(const char *binary, const struct trial *trial, double ns[EXPERIMENTS])
{
    progress("The peer, case %s, %u worker%s", case_names[trial->relabel_case], trial->workers,
             trial->workers == 1 ? "" : "s");
    char items[32];
    char workers[32];
    char code[32];
    snprintf(items, sizeof items, "-I%" PRIu64, trial->items);
    snprintf(workers, sizeof workers, "-w%u", trial->workers);
    snprintf(code, sizeof code, "-t%u", FIRST_CASE_CODE + trial->relabel_case);
    /* This is how glibc's malloc is told to ask for huge pages, or not to. */
    setenv("GLIBC_TUNABLES",
           trial->is_at_defaults ? "glibc.malloc.hugetlb=0" : "glibc.malloc.hugetlb=1", 1);
    pid_t child;
    FILE *output = start(binary, (char *[]){(char[]){"peer"}, items, workers, code, NULL}, &child);
    memset(ns, 0, EXPERIMENTS * sizeof *ns);
    for (char line[256]; fgets(line, sizeof line, output) != NULL;) {
        for (unsigned i = 0; i < EXPERIMENTS; i++) {
            char lead[32];
            int length = snprintf(lead, sizeof lead, "Test%s costs(ms):", experiment_names[i]);
            if (strncmp(line, lead, (size_t)length) == 0)
                ns[i] = strtod(line + length, NULL) * 1e6 / (double)trial->items;
        }
    }
    finish(binary, output, child);
    for (unsigned i = 0; i < EXPERIMENTS; i++)
        if (!(ns[i] > 0))
            die("'%s' printed no 'Test%s costs(ms)'; is it Parallel-OM's program?", binary,
                experiment_names[i]);
}

double peer_replay_ms(const char *binary, char *file)
{
    pid_t child;
    FILE *output = start(binary, (char *[]){(char[]){"peer"}, file, NULL}, &child);
    char line[64];
    double ms = fgets(line, sizeof line, output) != NULL ? strtod(line, NULL) : 0;
    finish(binary, output, child);
    if (!(ms > 0))
        die("'%s' did not print the milliseconds of its replay", binary);
    return ms;
}
