/* The public structs that begin with their own size, as older and newer programs know them. */
#ifndef OMSHM_BASE_SIZED_H
#define OMSHM_BASE_SIZED_H

#include "base/error.h"

#include <string.h>

#define LARGEST_SIZED 4096U

/* The size that the caller's struct claims. `initialiser` is the macro that sets it. */
static inline omi_status sized_size(const void *theirs, const char *initialiser, size_t *size)
{
    memcpy(size, theirs, sizeof *size);
    if (*size >= sizeof *size && *size <= LARGEST_SIZED && *size % sizeof(uint32_t) == 0)
        return OMSHM_OK;
    return FAIL(OMSHM_EINVAL, NULL, "a struct gives its size as %zu; initialise it with %s", *size,
                initialiser);
}

/* Fills the caller's struct of that size from the library's, with zeros for fields beyond it. */
static inline void sized_fill(void *theirs, size_t size, const void *ours, size_t our_size)
{
    memset(theirs, 0, size);
    memcpy(theirs, ours, size < our_size ? size : our_size);
}

#endif
