#include "image.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

const char *object_path(const char *name)
{
    static _Thread_local char path[256];
    snprintf(path, sizeof path, "/dev/shm/omshm.%s", name);
    return path;
}

static void insist(bool condition, const char *name)
{
    if (!condition) {
        perror(object_path(name));
        abort();
    }
}

void image_take(struct image *image, const char *name)
{
    struct stat status;
    int fd = open(object_path(name), O_RDONLY | O_CLOEXEC);
    insist(fd >= 0 && fstat(fd, &status) == 0, name);
    if (image->bytes == NULL || image->size != (size_t)status.st_size) {
        image_free(image);
        image->size = (size_t)status.st_size;
        insist((image->bytes = calloc(1, image->size)) != NULL, name);
    }
    while (image->extents > 0) {
        struct extent old = image->extent[--image->extents];
        memset(image->bytes + old.from, 0, old.to - old.from);
    }
    for (off_t from, to = 0; (from = lseek(fd, to, SEEK_DATA)) >= 0;) {
        to = image->extents < MOST_EXTENTS - 1 ? lseek(fd, from, SEEK_HOLE) : status.st_size;
        insist(pread(fd, image->bytes + from, (size_t)(to - from), from) == to - from, name);
        image->extent[image->extents++] = (struct extent){(size_t)from, (size_t)to};
    }
    close(fd);
}

/* Over the old object, if any, since fresh pages cost more than all the rest. */
void image_put(const struct image *image, const char *name)
{
    int fd = open(object_path(name), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    const struct extent all = {0, image->size};
    const struct extent *first = image->extents != 0 ? image->extent : &all;
    const struct extent *end = first + (image->extents != 0 ? image->extents : 1);
    size_t done = 0;
    for (const struct extent *each = first; each <= end; each++) {
        struct extent next = each < end ? *each : (struct extent){image->size, image->size};
        if (next.from > done)
            fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)done,
                      (off_t)(next.from - done));
        insist(pwrite(fd, image->bytes + next.from, next.to - next.from, (off_t)next.from) ==
                   (ssize_t)(next.to - next.from),
               name);
        done = next.to;
    }
    insist(ftruncate(fd, (off_t)image->size) == 0, name);
    close(fd);
}

void image_free(struct image *image)
{
    free(image->bytes);
    *image = (struct image){0};
}

size_t image_offset(const struct image *image, size_t nth)
{
    size_t bytes = 0;
    for (size_t i = 0; i < image->extents; i++)
        bytes += image->extent[i].to - image->extent[i].from;
    const struct extent *each = image->extent;
    for (nth %= bytes + (bytes == 0); nth >= each->to - each->from && bytes != 0; each++)
        nth -= each->to - each->from;
    return each->from + nth;
}
