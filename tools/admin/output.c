#include "output.h"

#include "escapes.h"

#include <inttypes.h>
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

void print_part(FILE *file, const omshm_record *record, enum part part)
{
    if (part == PART_DATA || part == PART_KEY) {
        print_bytes(file, part == PART_DATA ? record->data : record->key);
    } else if (part == PART_ALL) {
        fprintf(file, "%" PRIu64 "\t%" PRIu64 "\t", record->item, record->value);
        print_escaped(file, record->key);
        putc('\t', file);
        print_escaped(file, record->data);
        putc('\n', file);
    } else {
        fprintf(file, "%" PRIu64 "\n", part == PART_VALUE ? record->value : record->item);
    }
}
