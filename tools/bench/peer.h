/* Programs of others, as yardsticks. */
#ifndef BENCH_PEER_H
#define BENCH_PEER_H

#include "calls.h"

/* Runs the program of the paper's authors, github.com/Itisben/Parallel-OM, once. Or dies. */
void peer_time(const char *binary, const struct trial *trial, double ns[EXPERIMENTS]);

/* Runs `BINARY FILE`, which must print the milliseconds that its replay took. Or dies. */
double peer_replay_ms(const char *binary, char *file);

#endif
