/*
 * A store of keys and data, as `omshm-bench records` drives it. A peer is a shared object that
 * defines `const struct store omshm_bench_store`, with C linkage.
 */
#ifndef BENCH_STORE_H
#define BENCH_STORE_H

#include <stdbool.h>
#include <stdint.h>

#define KEY_BYTES 16U
#define DATA_BYTES 100U

struct store {
    const char *name;
    void (*create)(uint64_t entries); /* before the workers are forked */
    void (*attach)(void);             /* in each worker; or NULL */
    void (*unlink)(void);             /* in one worker, once all have attached; or NULL */

    /* Copies the data out. False if the key is missing. */
    bool (*get)(const char key[KEY_BYTES], char data[DATA_BYTES]);

    /* Inserts the key, or replaces its data. */
    void (*put)(const char key[KEY_BYTES], const char data[DATA_BYTES]);
};

/* One process's own: a chained hash table and a doubly linked list, with a node for each entry. */
extern const struct store lru_store;

/* Its name is NULL in a build without LMDB. */
extern const struct store lmdb_store;

#endif
