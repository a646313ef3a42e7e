/* Prometheus's text format. A segment's name has no character that a label would need escaped. */
#include "daemon.h"
#include "fields.h"
#include "replace.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

struct page {
    FILE *text;
    const struct ward *wards;
    size_t count;
};

static void print_family(const struct page *page, const struct field *field)
{
    const char *suffix = field->only_rises ? "_total" : "";
    fprintf(page->text, "# HELP omshm_%s%s %s\n# TYPE omshm_%s%s %s\n", field->name, suffix,
            field->meaning, field->name, suffix, field->only_rises ? "counter" : "gauge");
    for (const struct ward *ward = page->wards; ward < page->wards + page->count; ward++) {
        const _Atomic uint64_t *word = (const void *)((const char *)ward->bulletin + field->offset);
        if ((ward->bulletin->up && field_applies(field, ward->bulletin->features)) ||
            field->offset == offsetof(struct bulletin, up))
            fprintf(page->text, "omshm_%s%s{segment=\"%s\"} %" PRIu64 "\n", field->name, suffix,
                    ward->name.text, (uint64_t)*word);
    }
}

/* Without a label only if there is no segment, so that there is always one. */
static void print_heartbeat(const struct page *page)
{
    static const char name[] = "omshm_heartbeat_timestamp_seconds";
    uint64_t now = (uint64_t)time(NULL);
    fprintf(page->text, "# HELP %s when the daemon last looked at the segment\n# TYPE %s gauge\n",
            name, name);
    if (page->count == 0)
        fprintf(page->text, "%s %" PRIu64 "\n", name, now);
    for (const struct ward *ward = page->wards; ward < page->wards + page->count; ward++)
        fprintf(page->text, "%s{segment=\"%s\"} %" PRIu64 "\n", name, ward->name.text,
                ward->bulletin->up ? (uint64_t)ward->bulletin->heartbeat : now);
}

static void print_page(const struct page *page)
{
    static const struct field own[] = {
        {"up", offsetof(struct bulletin, up), false, "1 while the segment is being kept", 0},
        {"attached", offsetof(struct bulletin, attached), false, "other attachments", 0},
        {"reading", offsetof(struct bulletin, reading), false, "attachments in a read section", 0},
        {"snapshot_timestamp_seconds", offsetof(struct bulletin, snapshot_time), false,
         "when the snapshot was last known to be current", 0},
        {"snapshot_failures", offsetof(struct bulletin, snapshot_failures), true,
         "snapshots that failed", 0}};
    print_heartbeat(page);
    for (size_t i = 0; i < sizeof own / sizeof own[0]; i++)
        print_family(page, &own[i]);
    for (size_t i = 0; stats_fields[i].name != NULL; i++) {
        struct field field = stats_fields[i];
        field.offset = offsetof(struct bulletin, fields) + i * sizeof(uint64_t);
        if (strcmp(field.name, "created_ms") != 0) /* Prometheus has no use for milliseconds */
            print_family(page, &field);
    }
}

bool write_metrics(const char *path, const struct ward *wards, size_t count)
{
    static char *written;
    static const struct ward none;
    char *text = NULL;
    size_t bytes;
    struct page page = {open_memstream(&text, &bytes), wards != NULL ? wards : &none, count};
    if (page.text == NULL)
        return false;
    print_page(&page);
    bool fine = fclose(page.text) == 0;
    if (fine && (written == NULL || strcmp(text, written) != 0 || access(path, F_OK) != 0))
        fine = replace_file(&(struct replacement){path, 0644, false, write_text, text});
    free(fine ? written : text);
    written = fine ? text : written;
    return fine;
}
