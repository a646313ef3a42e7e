/*
 * release/run links this into a release's crash walk, in place of two of its helpers. For each
 * death it writes two lines to descriptor 3: the name of a copy of the wreck, and what that
 * release finds in another copy after its own repair. wrecks_test.c reads them. The names begin
 * with OMSHM_TEST_WRECKS, as they must outlast the walk.
 */
#include "contents.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define MOST_BYTES (64U << 20)

extern const char *scene_segment;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
void __real_kill_self(void), __wrap_kill_self(void);
bool __real_was_killed(pid_t child), __wrap_was_killed(pid_t child);
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static struct {
    ssize_t size;
    unsigned char bytes[2][MOST_BYTES];
} * wreck;

__attribute__((constructor)) static void share_wreck(void)
{
    wreck = mmap(NULL, sizeof *wreck, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
}

/* The victim copies the segment before any survivor can repair it, and while none is writing. */
void __wrap_kill_self(void)
{
    int fd = open(object_path(scene_segment), O_RDONLY | O_CLOEXEC);
    do
        wreck->size = pread(fd, wreck->bytes[0], MOST_BYTES, 0);
    while (wreck->size > 0 && (pread(fd, wreck->bytes[1], MOST_BYTES, 0) != wreck->size ||
                               memcmp(wreck->bytes[0], wreck->bytes[1], (size_t)wreck->size) != 0));
    __real_kill_self();
}

/* The walk also damages segments, and its release refuses those. */
static void send(const struct image *image)
{
    static unsigned sent;
    char name[100];
    snprintf(name, sizeof name, "%s.own", scene_segment);
    image_put(image, name);
    omshm *om;
    if (omshm_open(name, 0, NULL, &om) == OMSHM_OK && omshm_check(om) == OMSHM_OK) {
        char *contents = contents_of(om);
        snprintf(name, sizeof name, "%s.%u", getenv("OMSHM_TEST_WRECKS"), sent++);
        image_put(image, name);
        REQUIRE(dprintf(3, "%s\n%s", name, contents) > 0);
        free(contents);
    }
    omshm_close(om);
}

bool __wrap_was_killed(pid_t child)
{
    bool died = __real_was_killed(child);
    if (died && wreck->size > 0)
        send(&(struct image){.bytes = wreck->bytes[0], .size = (size_t)wreck->size});
    wreck->size = 0;
    return died;
}
