#include "server.h"

#include "say.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

void server_prepare(struct server *server)
{
    *server = (struct server){.folder = "/tmp/omshm-bench.XXXXXX"};
    if (mkdtemp(server->folder) == NULL)
        die("cannot make a temporary folder: %s", strerror(errno));
    snprintf(server->socket, sizeof server->socket, "%s/socket", server->folder);
}

void server_start(struct server *server, const char *const *words)
{
    server->name = words[0];
    if ((server->pid = fork()) < 0)
        die("cannot start '%s': %s", words[0], strerror(errno));
    if (server->pid != 0)
        return;
    char *copies[16] = {copy_of_text(server->name)};
    for (size_t i = 1; words[i] != NULL; i++)
        copies[i] = copy_of_text(words[i]);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    execvp(copies[0], copies);
    say("cannot run '%s': %s", words[0], strerror(errno));
    rmdir(server->folder);
    _exit(EXIT_FAILURE);
}

int server_connect(const struct server *server)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", server->socket);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        die("cannot make a socket: %s", strerror(errno));
    for (; connect(fd, (struct sockaddr *)&address, sizeof address) != 0; usleep(10000))
        if (waitpid(server->pid, NULL, WNOHANG) != 0)
            die("'%s' has ended, or could not be started", server->name);
    return fd;
}

void server_stop(const struct server *server)
{
    kill(server->pid, SIGKILL);
    waitpid(server->pid, NULL, 0);
    unlink(server->socket);
    rmdir(server->folder);
}
