/* A Redis server of the benchmark's own, on a Unix socket in a temporary folder. */
#ifndef BENCH_REDIS_H
#define BENCH_REDIS_H

#include <stddef.h>
#include <stdint.h>

/* clang-format off */
#define REDIS_OPTION {"redis", "BINARY", "also run the same on this redis-server"}
/* clang-format on */

/* It saves nothing by itself, and ends with this process. Dies in a build without hiredis. */
void redis_start(const char *binary);
void redis_stop(void);

/* Gives a forked worker a connection of its own. */
void redis_connect(void);

/* Sends a command in hiredis's notation. The first waits for it, and the second for one in 1,000.
 */
void redis_call(const char *format, ...);
void redis_send(const char *format, ...);

#define REDIS_DIGEST_BYTES 41U /* of a script */

/* The same for a command that answers with text. */
void redis_ask(char *answer, size_t size, const char *format, ...);

/* A number from INFO, once all that was sent is done. */
double redis_info(const char *field);

#endif
