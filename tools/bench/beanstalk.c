#include "beanstalk.h"

#include "say.h"
#include "server.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static struct server server;
static FILE *commands, *answers;

void beanstalk_start(const char *binary)
{
    char address[sizeof server.socket + 8];
    server_prepare(&server);
    snprintf(address, sizeof address, "unix:%s", server.socket);
    server_start(&server, (const char *[]){binary, "-l", address, NULL});
    int fd = server_connect(&server);
    if ((commands = fdopen(fd, "w")) == NULL || (answers = fdopen(dup(fd), "r")) == NULL)
        die("cannot talk to beanstalkd: %s", strerror(errno));
}

void beanstalk_stop(void)
{
    fclose(commands);
    fclose(answers);
    server_stop(&server);
}

void beanstalk_send(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vfprintf(commands, format, arguments);
    va_end(arguments);
    fputs("\r\n", commands);
}

uint64_t beanstalk_expect(const char *word)
{
    char line[256] = "";
    if (fflush(commands) != 0 || fgets(line, sizeof line, answers) == NULL ||
        strncmp(line, word, strlen(word)) != 0)
        die("beanstalkd has answered '%s' where %s was due", line, word);
    return strtoull(line + strlen(word), NULL, 10);
}
