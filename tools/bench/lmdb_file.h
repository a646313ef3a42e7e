/* An LMDB file with every advantage: a memory file system, no syncing, and a writable map. */
#ifndef BENCH_LMDB_FILE_H
#define BENCH_LMDB_FILE_H

#include "say.h"

#include <errno.h>
#include <lmdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct lmdb_file {
    char path[32];
    size_t bytes;
};

static inline void insist(int status)
{
    if (status != MDB_SUCCESS)
        die("LMDB: %s", mdb_strerror(status));
}

static inline struct lmdb_file lmdb_file_make(size_t bytes)
{
    struct lmdb_file file = {"/dev/shm/omshm-bench.XXXXXX", bytes};
    int fd = mkstemp(file.path);
    if (fd < 0)
        die("cannot create a file in /dev/shm: %s", strerror(errno));
    close(fd);
    return file;
}

static inline void lmdb_file_unlink(const struct lmdb_file *file)
{
    char lock[sizeof file->path + 8];
    snprintf(lock, sizeof lock, "%s-lock", file->path);
    unlink(file->path);
    unlink(lock);
}

static inline MDB_env *lmdb_file_open(const struct lmdb_file *file)
{
    MDB_env *environment;
    insist(mdb_env_create(&environment));
    insist(mdb_env_set_maxdbs(environment, 2));
    insist(mdb_env_set_mapsize(environment, file->bytes));
    int status =
        mdb_env_open(environment, file->path, MDB_NOSUBDIR | MDB_NOSYNC | MDB_WRITEMAP, 0600);
    if (status != MDB_SUCCESS)
        lmdb_file_unlink(file);
    insist(status);
    return environment;
}

#endif
