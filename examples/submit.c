/*
 * Queues a job for omshm-worker under a key, or cancels the job that has the key.
 * cc -o omshm-submit submit.c $(pkg-config --cflags --libs omshm)
 */
#include <omshm/records.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

static const char usage[] = "Usage: omshm-submit NAME KEY TEXT\n"
                            "       omshm-submit --cancel NAME KEY\n"
                            "Queues the job TEXT, or cancels a job that is waiting or running.\n";

static omshm_bytes bytes_of(const char *text)
{
    return (omshm_bytes){text, strlen(text)};
}

/* A claim does not protect a job from this. Its worker finds the handle stale. */
static int cancel(omshm *queue, omshm_bytes key)
{
    omshm_item job;
    int status = omshm_find(queue, key, &job);
    return status == OMSHM_OK ? omshm_delete(queue, job) : status;
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "--help") == 0)
        return fputs(usage, stdout) < 0;
    if (argc == 2 && strcmp(argv[1], "--version") == 0)
        return printf("omshm-submit %s\n", omshm_version()) < 0;
    bool cancels = argc > 1 && strcmp(argv[1], "--cancel") == 0;
    if (argc != 4 || argv[1 + cancels][0] == '-' || argv[2 + cancels][0] == '\0') {
        fputs(usage, stderr);
        return 2;
    }
    omshm_bytes key = bytes_of(argv[2 + cancels]);
    omshm *queue;
    int status =
        omshm_open(argv[1 + cancels], OMSHM_RECORDS | (cancels ? 0 : OMSHM_CREATE), NULL, &queue);
    if (status == OMSHM_OK && cancels)
        status = cancel(queue, key);
    else if (status == OMSHM_OK)
        status = omshm_put(queue, OMSHM_TAIL, key, bytes_of(argv[3]), 0, 0, NULL);

    if (status == OMSHM_EDUPKEY)
        fputs("a job with this key is waiting or running already, or has failed\n", stderr);
    else if (status == OMSHM_ENOKEY || status == OMSHM_ESTALE)
        fputs("no job with this key is waiting or running\n", stderr);
    else if (status != OMSHM_OK)
        fprintf(stderr, "%s\n", omshm_errmsg());
    omshm_close(queue);
    return status != OMSHM_OK;
}
