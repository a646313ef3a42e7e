/* Reading and writing a descriptor of the caller's, which may be a pipe, or not block. */
#ifndef OMSHM_BASE_STREAM_H
#define OMSHM_BASE_STREAM_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

/* Returns the bytes read, which are fewer only at the end, or -1 and errno. */
ssize_t omi_stream_read(int fd, void *buffer, size_t bytes);

/* False and errno on failure. A closed pipe or a limit on file size raises no signal. */
bool omi_stream_write(int fd, const void *buffer, size_t bytes);

#endif
