/* A beanstalkd of the benchmark's own, on a Unix socket in a temporary folder. */
#ifndef BENCH_BEANSTALK_H
#define BENCH_BEANSTALK_H

#include <stdint.h>

/* It keeps no log, and ends with this process. */
void beanstalk_start(const char *binary);
void beanstalk_stop(void);

/* Sends one command, to which it adds the line end. */
void beanstalk_send(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Waits for an answer that must begin with this word, and returns the number after it, or 0. */
uint64_t beanstalk_expect(const char *word);

#endif
