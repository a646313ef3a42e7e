/* A peer's server that the benchmark starts for itself, in a temporary folder. Failures are fatal.
 */
#ifndef BENCH_SERVER_H
#define BENCH_SERVER_H

#include <sys/types.h>

struct server {
    char folder[32];
    char socket[48]; /* in that, for the server to listen on */
    const char *name;
    pid_t pid;
};

/* Makes the folder. */
void server_prepare(struct server *server);

/* `words` ends with NULL. The server ends with this process. */
void server_start(struct server *server, const char *const *words);

/* Waits until it listens, and returns a connection. */
int server_connect(const struct server *server);

/* The folder must be empty but for the socket. */
void server_stop(const struct server *server);

#endif
