/* The log of a fork-join program's serial run. */
#ifndef RACES_LOG_H
#define RACES_LOG_H

#include "edges.h"

enum action { SPAWN, RETURN, SYNC, READ, WRITE };

struct event {
    enum action action;
    uint32_t subject; /* the task that it spawns, or the location that it reads or writes */
    uint64_t line;
};

struct span {
    uint32_t parent;
    size_t first, last; /* events; the last is the task's return */
};

/* Task 0 is the program itself, and has a return like any other. */
struct log {
    struct event *events;
    struct span *tasks;
    uint32_t task_count;
    struct edges locations; /* as the vertices of a graph without edges */
};

/* Dies at a bad line. NULL and "-" are standard input. */
void log_read(struct log *log, const char *path);

void log_free(struct log *log);

#endif
