/* Every line is read and tried against the segment before the first record goes in. */
#include "admin.h"
#include "clock.h"
#include "loading.h"
#include "progress.h"
#include "record_text.h"
#include "table.h"

#include <inttypes.h>
#include <stdlib.h>

struct line {
    uint64_t number, value;
    omshm_bytes key, data; /* decoded where their fields lay */
    omshm_times times;
};

enum { VALUE, KEY, DATA }; /* among the sheet's columns */

struct dump {
    const struct input *input;
    struct sheet sheet;
    uint32_t due, expires; /* columns, or NO_COLUMN */
    struct line *lines;
    size_t count, room;
};

static omshm_bytes decode(const struct dump *dump, const struct row *row, const char *field,
                          const char *what, size_t most)
{
    omshm_bytes bytes = {NULL, 0};
    if (*field == '\0')
        return bytes;
    char *room = dump->sheet.reader.fields + (field - dump->sheet.reader.fields);
    const char *fault = unescape(field, room, SIZE_MAX, &bytes);
    if (fault != NULL)
        input_die(dump->input, row->line, "its %s %s", what, fault);
    if (bytes.size > most)
        input_die(dump->input, row->line, "its %s is longer than the limit of %zu bytes", what,
                  most);
    return bytes;
}

static uint32_t time_column(const struct dump *dump, const char *name)
{
    uint32_t column = column_named(dump->sheet.header, name);
    if (column == NO_COLUMN)
        return column;
    require_unique(dump->input, NULL, dump->sheet.header, column);
    return column + dump->sheet.shift;
}

static uint64_t time_at(const struct dump *dump, const struct row *row, uint32_t column)
{
    uint64_t time;
    const char *fault = parse_time(field_at(row, column), &time);
    if (fault != NULL)
        input_die(dump->input, row->line, "'%.100s' %s", field_at(row, column), fault);
    return time;
}

/* An editor may have trimmed the tabs before empty cells at the end. */
static struct line line_from(const struct dump *dump, const struct row *row)
{
    if (row->fault != NULL)
        input_die(dump->input, row->line, "'%.*s' %s", SHOWN(row), row->fault);
    if (row->count > dump->sheet.width || row->count <= dump->sheet.columns[VALUE])
        input_die(dump->input, row->line,
                  "it has %" PRIu32 " field%s where the header has %" PRIu32, row->count,
                  row->count == 1 ? "" : "s", dump->sheet.width);
    struct line line = {.number = row->line};
    const char *value = field_at(row, dump->sheet.columns[VALUE]);
    const char *key = field_at(row, dump->sheet.columns[KEY]);
    const char *data = field_at(row, dump->sheet.columns[DATA]);
    const char *fault = parse_at(&dump->sheet, row, &line.value);
    if (fault != NULL)
        input_die(dump->input, row->line, "the value '%.100s' %s", value, fault);
    line.key = decode(dump, row, key, "key", OMSHM_KEY_MAX);
    line.data = decode(dump, row, data, "data", OMSHM_DATA_MAX);
    line.times = (omshm_times){time_at(dump, row, dump->due), time_at(dump, row, dump->expires)};
    return line;
}

/* What dump has written has a handle, whatever its key. A spreadsheet's total has none. */
static enum standing standing_of(void *context, const struct row *row, bool adds_up)
{
    const struct sheet *sheet = context;
    uint32_t handle = column_named(sheet->header, "handle");
    if (handle != NO_COLUMN && is_numeral(field_at(row, handle + sheet->shift)))
        return IS_DATA;
    if (*field_at(row, sheet->columns[DATA]) != '\0')
        return adds_up ? MAY_BE_DATA : IS_DATA;
    return *field_at(row, sheet->columns[KEY]) != '\0' ? MAY_BE_DATA : NO_SIGN_OF_DATA;
}

static void read_lines(struct dump *dump, enum totals totals)
{
    struct tally tally = {.sheet = &dump->sheet,
                          .column = dump->sheet.columns[VALUE],
                          .choice = totals,
                          .standing_of = standing_of,
                          .context = &dump->sheet};
    bool has_comments = dump->sheet.columns[KEY] != 0 && dump->sheet.columns[DATA] != 0;
    size_t comments = 0;
    size_t short_rows = 0;
    for (struct row row; rows_next(&dump->sheet.reader, &row);) {
        if (row.line <= header_line(&dump->sheet))
            continue;
        bool is_comment = row.mark != 0 && has_comments;
        if (is_comment && comments++ == 0)
            input_say(dump->input, row.line, "skipped as a comment, as are all such lines: %.*s",
                      SHOWN(&row));
        if (row.count == 0 || is_comment || rows_equal(&row, dump->sheet.header) ||
            skips_as_summary(&tally, &row))
            continue;
        if (row.count < dump->sheet.width && row.count > dump->sheet.columns[VALUE] &&
            short_rows++ == 0)
            input_say(
                dump->input, row.line,
                "it has fewer fields than the header; in all such lines the last count as empty");
        if (dump->count == dump->room)
            dump->lines = resized(dump->lines, dump->room *= 2, sizeof *dump->lines);
        dump->lines[dump->count++] = line_from(dump, &row);
    }
    if (dump->input->lacks_last_end && dump->count != 0 &&
        dump->lines[dump->count - 1].number == dump->sheet.reader.line)
        input_die(dump->input, dump->sheet.reader.line,
                  "it has no line end, so it may be cut short; if it is whole, add one");
}

static int compare_keys(const struct line *a, const struct line *b)
{
    if (a->key.size != b->key.size)
        return a->key.size < b->key.size ? -1 : 1;
    return a->key.size != 0 ? memcmp(a->key.data, b->key.data, a->key.size) : 0;
}

static int by_line(const void *first, const void *second)
{
    const struct line *a = first;
    const struct line *b = second;
    return (a->number > b->number) - (a->number < b->number);
}

static int by_key(const void *first, const void *second)
{
    int order = compare_keys(first, second);
    return order != 0 ? order : by_line(first, second);
}

static void refuse_repeated_keys(const struct dump *dump)
{
    struct line *lines = dump->lines;
    qsort(lines, dump->count, sizeof *lines, by_key);
    for (size_t i = 1; i < dump->count; i++)
        if (lines[i].key.size != 0 && compare_keys(&lines[i - 1], &lines[i]) == 0)
            input_die(dump->input, lines[i].number, "its key is that of line %" PRIu64 " too",
                      lines[i - 1].number);
    qsort(lines, dump->count, sizeof *lines, by_line);
}

/* As <omshm/records.h> counts it against max_bytes. */
static uint64_t memory_of(const struct line *line)
{
    uint64_t bytes = line->key.size + line->data.size;
    return bytes != 0 ? (bytes + 8 + 63) / 64 * 64 : 0;
}

static bool is_record(const struct line *line)
{
    return (memory_of(line) | line->times.due_ns | line->times.expires_ns) != 0;
}

static void check_room(omshm *om, const struct dump *dump)
{
    omshm_stats stats = stats_of(om);
    uint64_t needed = 0;
    for (const struct line *line = dump->lines; line < dump->lines + dump->count; line++) {
        needed += memory_of(line);
        bool lacks_feature = is_record(line) && (stats.features & OMSHM_RECORDS) == 0;
        omshm_item item;
        int status =
            line->key.size != 0 || lacks_feature ? omshm_find(om, line->key, &item) : OMSHM_ENOKEY;
        if (status == OMSHM_OK)
            input_die(dump->input, line->number,
                      "its key is in the segment already, as that of item %" PRIu64, item);
        if (status != OMSHM_ENOKEY)
            die("%s" NOTHING, omshm_errmsg());
    }
    if (stats.max_bytes != 0 && stats.used_bytes + needed > stats.max_bytes)
        die("the records need %" PRIu64 " bytes, and %" PRIu64
            " of the segment's max_bytes of %" PRIu64 " are in use" NOTHING,
            needed, stats.used_bytes, stats.max_bytes);
    expect_room_for(om, dump->count);
}

static void append_lines(omshm *om, const struct dump *dump)
{
    omshm_item *items = allocated(dump->count + 1, sizeof *items);
    for (size_t i = 0; i < dump->count; i++) {
        const struct line *line = &dump->lines[i];
        int status = is_record(line) ? omshm_put_timed(om, OMSHM_TAIL, line->key, line->data,
                                                       line->value, 0, line->times, &items[i])
                                     : omshm_insert_before(om, OMSHM_TAIL, line->value, &items[i]);
        if (status != OMSHM_OK)
            take_back(om, items, i);
    }
    free(items);
}

int load_records(omshm *om, struct input *input, enum totals totals)
{
    progress_during("Reading");
    struct dump dump = {.input = input, .lines = allocated(1, sizeof *dump.lines), .room = 1};
    settle_records(&dump.sheet, input);
    dump.due = time_column(&dump, DUE_COLUMN);
    dump.expires = time_column(&dump, EXPIRES_COLUMN);
    read_lines(&dump, totals);
    refuse_repeated_keys(&dump);
    check_room(om, &dump);
    progress_during("Inserting");
    append_lines(om, &dump);
    say("loaded %zu record%s", dump.count, dump.count == 1 ? "" : "s");
    detach();
    free(dump.lines);
    sheet_end(&dump.sheet);
    input_free(input);
    return EXIT_SUCCESS;
}
