#include "redis.h"

#include "say.h"
#include "server.h"

#ifdef HAVE_HIREDIS
#include <hiredis/hiredis.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PIPELINE 1000U

static struct server server;
static redisContext *connection;
static unsigned unanswered;

void redis_connect(void)
{
    if ((connection = redisConnectFd(server_connect(&server))) == NULL)
        die("cannot connect to Redis");
    unanswered = 0;
}

void redis_start(const char *binary)
{
    server_prepare(&server);
    server_start(&server,
                 (const char *[]){binary, "--port", "0", "--unixsocket", server.socket, "--dir",
                                  server.folder, "--save", "", "--logfile", "/dev/null", NULL});
    redis_connect();
}

void redis_stop(void)
{
    char dump[64];
    snprintf(dump, sizeof dump, "%s/dump.rdb", server.folder);
    redisFree(connection);
    unlink(dump);
    server_stop(&server);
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

void redis_ask(char *answer, size_t size, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    send_command(UINT32_MAX, format, arguments);
    va_end(arguments);
    redisReply *reply = await_answers();
    snprintf(answer, size, "%s", reply != NULL && reply->str != NULL ? reply->str : "");
    freeReplyObject(reply);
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

void redis_ask(char *answer, size_t size, const char *format, ...)
{
    (void)answer;
    (void)size;
    (void)format;
    refuse();
}

double redis_info(const char *field)
{
    (void)field;
    refuse();
}
#endif
