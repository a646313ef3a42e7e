#include "redis.h"

#include "say.h"

#ifdef HAVE_HIREDIS
#include <errno.h>
#include <hiredis/hiredis.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define PIPELINE 1000U

static char folder[] = "/tmp/omshm-bench.XXXXXX";
static char socket_path[64];
static pid_t server;
static redisContext *connection;
static unsigned unanswered;

void redis_connect(void)
{
    while ((connection = redisConnectUnix(socket_path)) == NULL || connection->err != 0) {
        redisFree(connection);
        if (waitpid(server, NULL, WNOHANG) != 0)
            die("Redis has ended, or could not be started");
        usleep(10000);
    }
    unanswered = 0;
}

void redis_start(const char *binary)
{
    memset(strchr(folder, '.') + 1, 'X', 6);
    if (mkdtemp(folder) == NULL || (server = fork()) < 0)
        die("cannot start Redis: %s", strerror(errno));
    snprintf(socket_path, sizeof socket_path, "%s/socket", folder);
    if (server == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execlp(binary, binary, "--port", "0", "--unixsocket", socket_path, "--dir", folder,
               "--save", "", "--logfile", "/dev/null", NULL);
        say("cannot run '%s': %s", binary, strerror(errno));
        rmdir(folder);
        _exit(EXIT_FAILURE);
    }
    redis_connect();
}

void redis_stop(void)
{
    char dump[64];
    snprintf(dump, sizeof dump, "%s/dump.rdb", folder);
    redisFree(connection);
    kill(server, SIGKILL);
    waitpid(server, NULL, 0);
    unlink(socket_path);
    unlink(dump);
    rmdir(folder);
}

/* Waits for all that was sent, and returns the last answer for the caller to free. */
static redisReply *await_answers(void)
{
    redisReply *reply = NULL;
    for (; unanswered > 0; unanswered--) {
        freeReplyObject(reply);
        if (redisGetReply(connection, (void **)&reply) != REDIS_OK ||
            reply->type == REDIS_REPLY_ERROR)
            die("Redis has failed: %s", connection->err != 0 ? connection->errstr : reply->str);
    }
    return reply;
}

static void send_command(unsigned most_unanswered, const char *format, va_list arguments)
{
    if (redisvAppendCommand(connection, format, arguments) != REDIS_OK)
        die("cannot send to Redis: %s", connection->errstr);
    if (++unanswered > most_unanswered)
        freeReplyObject(await_answers());
}

void redis_call(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    send_command(0, format, arguments);
    va_end(arguments);
}

void redis_send(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    send_command(PIPELINE, format, arguments);
    va_end(arguments);
}

double redis_info(const char *field)
{
    char label[64];
    snprintf(label, sizeof label, "\n%s:", field);
    freeReplyObject(await_answers());
    redisReply *reply = redisCommand(connection, "INFO");
    const char *found = reply != NULL && reply->str != NULL ? strstr(reply->str, label) : NULL;
    if (found == NULL)
        die("Redis does not tell its %s", field);
    double value = strtod(found + strlen(label), NULL);
    freeReplyObject(reply);
    return value;
}
#else
static _Noreturn void refuse(void)
{
    die("this build has no hiredis; install libhiredis-dev and build again");
}

void redis_start(const char *binary)
{
    (void)binary;
    refuse();
}

void redis_stop(void)
{
    refuse();
}

void redis_connect(void)
{
    refuse();
}

void redis_call(const char *format, ...)
{
    (void)format;
    refuse();
}

void redis_send(const char *format, ...)
{
    (void)format;
    refuse();
}

double redis_info(const char *field)
{
    (void)field;
    refuse();
}
#endif
