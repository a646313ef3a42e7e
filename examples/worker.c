/*
 * Does the jobs that omshm-submit queues. If it dies in the middle of one, another worker gets it.
 * cc -o omshm-worker worker.c $(pkg-config --cflags --libs omshm)
 */
#include <omshm/lists.h>
#include <omshm/records.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define ATTEMPTS 5              /* or a job that crashes its worker would crash them all */
#define FIRST_WAIT_NS 250000000 /* after a failure; it doubles */
#define JOB_FAILED 1            /* the library's statuses are 0 or less */

static const char usage[] =
    "Usage: omshm-worker NAME [MS]\n"
    "Claims jobs, spends MS milliseconds on each, and prints it.\n"
    "A job whose text is 'fail' fails, and in the end moves to the list 'failed'.\n";
static volatile sig_atomic_t stopping;

static void stop(int signal_number)
{
    stopping = signal_number;
}

/* Bytes that could steer a terminal come out as \xNN. */
static void print(FILE *file, omshm_bytes text, char end)
{
    for (const unsigned char *byte = text.data; text.size-- > 0; byte++)
        fprintf(file, *byte < ' ' || *byte > '~' || *byte == '\\' ? "\\x%02x" : "%c", *byte);
    fputc(end, file);
}

static void report(const char *event, const omshm_record *job)
{
    fprintf(stderr, "worker %d, claim %u: %s ", (int)getpid(), job->claims, event);
    print(stderr, job->key, '\n');
}

/* Put your own work here. Cancelling a job deletes it, so a long one looks now and then. */
static int do_job(omshm *queue, const omshm_record *job, long ms)
{
    report("started", job);
    for (uint64_t value; ms > 0; ms -= 10) {
        poll(NULL, 0, ms < 10 ? (int)ms : 10);
        int status = stopping ? OMSHM_EINTR : omshm_get(queue, job->item, &value);
        if (status != OMSHM_OK)
            return status;
    }
    if (strcmp(job->data.data, "fail") == 0)
        return JOB_FAILED;
    print(stdout, job->key, '\t');
    print(stdout, job->data, '\n');
    if (fflush(stdout) != 0 || ferror(stdout)) { /* the job must outlive a result that was lost */
        perror("cannot write to standard output");
        exit(1);
    }
    return OMSHM_OK;
}

/* The job waits in its place, while the others go ahead. */
static int retry_later(omshm *queue, const omshm_record *job)
{
    struct timespec now;
    omshm_times times = {0, 0};
    clock_gettime(CLOCK_REALTIME, &now);
    omshm_get_times(queue, job->item, &times);
    times.due_ns = (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec +
                   ((uint64_t)FIRST_WAIT_NS << (job->claims - 1));
    omshm_set_times(queue, job->item, times); /* without memory for that, it comes back at once */
    return omshm_release(queue, job->item);
}

/* If someone moves the job back, it has all its attempts again. */
static int give_up(omshm *queue, const omshm_record *job)
{
    omshm *failed;
    int status = omshm_list_open(queue, "failed", OMSHM_CREATE, &failed);
    if (status == OMSHM_OK)
        status = omshm_move_before(failed, job->item, OMSHM_TAIL);
    omshm_close(failed);
    if (status == OMSHM_OK)
        status = omshm_set_times(queue, job->item, (omshm_times){0, 0});
    return status == OMSHM_OK ? omshm_reset_claims(queue, job->item) : status;
}

static int do_next_job(omshm *queue, omshm_record *job, long ms)
{
    /* The timeout is for a signal that comes just before the wait begins. */
    int status = omshm_take(queue, OMSHM_CLAIM | OMSHM_WHILE_LINKED, 1000, job);
    if (status != OMSHM_OK)
        return status == OMSHM_EEMPTY || status == OMSHM_ETIMEDOUT ? OMSHM_OK : status;
    const char *event = "finished";
    status = job->claims <= ATTEMPTS ? do_job(queue, job, ms) : JOB_FAILED;
    if (status == OMSHM_OK) {
        status = omshm_finish(queue, job->item);
    } else if (status == OMSHM_EINTR) { /* a clean stop is no attempt */
        event = "handed back";
        status = omshm_unclaim(queue, job->item);
    } else if (status == JOB_FAILED) {
        event = job->claims < ATTEMPTS ? "will retry" : "gave up on";
        status = (job->claims < ATTEMPTS ? retry_later : give_up)(queue, job);
    }
    event = status == OMSHM_OK         ? event
            : status == OMSHM_ESTALE   ? "cancelled"
            : status == OMSHM_ECHANGED ? "has a new text for"
            : status == OMSHM_EINVAL   ? "lost its claim on"
            : status == OMSHM_ENOSPC   ? "has no memory to move, and keeps its claim on"
                                       : NULL;
    if (event != NULL)
        report(event, job);
    return event != NULL ? OMSHM_OK : status;
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "--help") == 0)
        return fputs(usage, stdout) < 0;
    if (argc == 2 && strcmp(argv[1], "--version") == 0)
        return printf("omshm-worker %s\n", omshm_version()) < 0;
    char *end = NULL;
    long ms = argc == 3 ? strtol(argv[2], &end, 10) : 0;
    if (argc < 2 || argc > 3 || argv[1][0] == '-' || ms < 0 || (end && (*end || end == argv[2]))) {
        fputs(usage, stderr);
        return 2;
    }
    static char line[8192];
    setvbuf(stderr, line, _IOLBF, sizeof line); /* so that workers can share a log */
    struct sigaction action = {.sa_handler = stop, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);

    omshm *queue;
    omshm_record job = OMSHM_RECORD_INIT;
    int status = omshm_open(argv[1], OMSHM_CREATE | OMSHM_RECORDS, NULL, &queue);
    while (status == OMSHM_OK && !stopping)
        status = do_next_job(queue, &job, ms);
    if (status != OMSHM_OK && status != OMSHM_EINTR)
        fprintf(stderr, "%s\n", omshm_errmsg());
    omshm_record_free(&job);
    omshm_close(queue);
    return status != OMSHM_OK && status != OMSHM_EINTR && status != OMSHM_EUNLINKED;
}
