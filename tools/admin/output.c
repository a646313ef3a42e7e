#include "output.h"

#include "escapes.h"
#include "signals.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum part part_from(const struct cli_args *args)
{
    static const char *const names[] = {[PART_DATA] = "data",
                                        [PART_KEY] = "key",
                                        [PART_VALUE] = "value",
                                        [PART_HANDLE] = "handle",
                                        [PART_ALL] = "all"};
    const char *text = cli_text(args, "print");
    for (enum part part = PART_DATA; part <= PART_ALL; part++)
        if (text == NULL || strcmp(text, names[part]) == 0)
            return part;
    cli_misuse("--print '%s' is not data, key, value, handle or all", text);
}

static void print_bytes(FILE *file, omshm_bytes bytes)
{
    if (isatty(STDOUT_FILENO)) {
        print_escaped(file, bytes);
        putc('\n', file);
    } else {
        fwrite(bytes.data, 1, bytes.size, file);
    }
}

void print_columns(FILE *file, const omshm_record *record)
{
    fprintf(file, "%" PRIu64 "\t%" PRIu64 "\t", record->item, record->value);
    print_escaped(file, record->key);
    putc('\t', file);
    print_escaped(file, record->data);
}

void print_part(FILE *file, const omshm_record *record, enum part part)
{
    if (part == PART_DATA || part == PART_KEY) {
        print_bytes(file, part == PART_DATA ? record->data : record->key);
    } else if (part == PART_ALL) {
        print_columns(file, record);
        putc('\n', file);
    } else if (part == PART_VALUE_AND_DATA) {
        fprintf(file, "%" PRIu64 "\t", record->value);
        print_escaped(file, record->data);
        putc('\n', file);
    } else {
        fprintf(file, "%" PRIu64 "\n", part == PART_VALUE ? record->value : record->item);
    }
}

void expect_output(void)
{
    if (fcntl(STDOUT_FILENO, F_GETFD) < 0)
        die("standard output is closed");
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
}

int write_whole(int fd, const char *bytes, size_t size)
{
    while (!is_interrupted()) {
        ssize_t written = write(fd, bytes, size);
        if (written < 0)
            return errno;
        bytes += written;
        size -= (size_t)written;
        if (size == 0)
            return 0;
    }
    return EINTR;
}

int print_whole(const omshm_record *record, enum part part)
{
    char *text = NULL;
    size_t size = 0;
    FILE *file = open_memstream(&text, &size);
    if (file == NULL)
        return errno;
    print_part(file, record, part);
    bool is_whole = !ferror(file);
    int error = fclose(file) == 0 && is_whole ? write_whole(STDOUT_FILENO, text, size) : ENOMEM;
    free(text);
    return error;
}
