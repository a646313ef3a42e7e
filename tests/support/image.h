/* A segment's bytes. Put back under a name, they are that segment after all its users have died. */
#ifndef TESTS_IMAGE_H
#define TESTS_IMAGE_H

#include <stdbool.h>
#include <stddef.h>

#define MOST_EXTENTS 256

struct image {
    unsigned char *bytes;
    size_t size;

    /* The parts that are no holes, and that alone are put back. With none, all is. */
    size_t extents;
    struct extent {
        size_t from, to;
    } extent[MOST_EXTENTS];
};

/* `image` is zeroed or in use. These abort on failure, as the fuzzers use them too. */
void image_take(struct image *image, const char *name);
void image_put(const struct image *image, const char *name);
void image_free(struct image *image);

/* The offset of the nth byte that is in no hole, modulo their number. */
size_t image_offset(const struct image *image, size_t nth);

const char *object_path(const char *name);

#endif
