/*
 * A worker in an event loop, with no thread of its own. It does the jobs that omshm-submit queues.
 * cc -o omshm-poller poller.c $(pkg-config --cflags --libs omshm)
 */
#include <omshm/records.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/signalfd.h>
#include <unistd.h>

static const char usage[] =
    "Usage: omshm-poller NAME\n"
    "Waits in epoll for jobs and for signals, and prints each job's data.\n";

/* Put your own work here. Bytes that could steer a terminal come out as \xNN. */
static bool do_job(const omshm_record *job)
{
    const unsigned char *bytes = job->data.data;
    for (size_t i = 0; i < job->data.size; i++)
        printf(bytes[i] < ' ' || bytes[i] > '~' || bytes[i] == '\\' ? "\\x%02x" : "%c", bytes[i]);
    return putchar('\n') != EOF && fflush(stdout) == 0;
}

/* No new producer can find such a queue. */
static bool has_lost_its_name(omshm *queue)
{
    omshm_stats stats = OMSHM_STATS_INIT;
    return omshm_stat(queue, &stats) == OMSHM_OK && stats.unlinked;
}

/* One job for each turn of the loop, so that a long queue starves no other descriptor. */
static int serve(omshm *queue, int loop, int signals, int ready)
{
    omshm_record job = OMSHM_RECORD_INIT;
    int status = OMSHM_EEMPTY;
    while (status == OMSHM_OK || status == OMSHM_EEMPTY) {
        /* The descriptor promises a wake-up only once a take has found nothing. */
        struct epoll_event event = {.data.fd = -1};
        epoll_wait(loop, &event, 1, status == OMSHM_EEMPTY ? -1 : 0);
        uint64_t wakings;
        if (event.data.fd == signals ||
            (event.data.fd == ready && read(ready, &wakings, sizeof wakings) < 0))
            break;
        status = omshm_take(queue, OMSHM_CLAIM, 0, &job);
        if (status == OMSHM_EEMPTY && has_lost_its_name(queue))
            break;
        if (status == OMSHM_OK)
            status = do_job(&job) ? omshm_finish(queue, job.item) : OMSHM_ESYS;
        if (status == OMSHM_ESTALE || status == OMSHM_ECHANGED || status == OMSHM_EINVAL)
            status = OMSHM_OK; /* another has cancelled, replaced or released the job */
    }
    omshm_record_free(&job);
    return status == OMSHM_EEMPTY ? OMSHM_OK : status;
}

static bool listen_to(int loop, int fd)
{
    return epoll_ctl(loop, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.fd = fd}}) == 0;
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "--help") == 0)
        return fputs(usage, stdout) < 0;
    if (argc == 2 && strcmp(argv[1], "--version") == 0)
        return printf("omshm-poller %s\n", omshm_version()) < 0;
    if (argc != 2 || argv[1][0] == '-') {
        fputs(usage, stderr);
        return 2;
    }
    sigset_t stops;
    sigemptyset(&stops);
    sigaddset(&stops, SIGINT);
    sigaddset(&stops, SIGTERM);
    sigprocmask(SIG_BLOCK, &stops, NULL);
    int signals = signalfd(-1, &stops, SFD_CLOEXEC);
    int loop = epoll_create1(EPOLL_CLOEXEC);

    omshm *queue;
    int ready = -1;
    int status = omshm_open(argv[1], OMSHM_CREATE | OMSHM_RECORDS, NULL, &queue);
    if (status == OMSHM_OK)
        status = omshm_watch(queue, OMSHM_ON_READY, &ready);
    if (status == OMSHM_OK)
        status = listen_to(loop, signals) && listen_to(loop, ready)
                     ? serve(queue, loop, signals, ready)
                     : OMSHM_ESYS;
    if (status == OMSHM_ESYS)
        perror("omshm-poller");
    else if (status != OMSHM_OK)
        fprintf(stderr, "%s\n", omshm_errmsg());
    omshm_close(queue); /* ends the watch, and offers an unfinished job to the other workers */
    return status != OMSHM_OK;
}
