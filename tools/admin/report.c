#include "report.h"

#include "fields.h"
#include "say.h"

#include <inttypes.h>
#include <string.h>

static const struct {
    uint32_t bit;
    const char *name;
} locks[] = {{OMSHM_LOCK_GROUP, "group"},       {OMSHM_LOCK_LIST, "list"},
             {OMSHM_LOCK_POOL, "pool"},         {OMSHM_LOCK_GROW, "grow"},
             {OMSHM_LOCK_GATE, "gate"},         {OMSHM_LOCK_KEYS, "keys"},
             {OMSHM_LOCK_LANE, "lane"},         {OMSHM_LOCK_QUEUES, "queues"},
             {OMSHM_LOCK_COMBINER, "combiner"}, {OMSHM_LOCK_NODE, "node"},
             {OMSHM_LOCK_NAMED, "named-list"},  {OMSHM_LOCK_NAMES, "names"},
             {OMSHM_LOCK_TIMES, "times"}};

#define LOCK_KINDS (sizeof locks / sizeof locks[0])

int report_take(omshm *om, struct report *report)
{
    *report = (struct report){.stats = OMSHM_STATS_INIT};
    int status = omshm_stat(om, &report->stats);
    return status == OMSHM_OK ? other_clients(om, &report->clients, &report->count) : status;
}

size_t report_count(const struct report *report, uint32_t with, uint32_t without)
{
    size_t count = 0;
    for (size_t i = 0; i < report->count; i++)
        count += (report->clients[i].state & (with | without)) == with;
    return count;
}

double percent_full(const omshm_stats *stats)
{
    double items = (double)(stats->items - stats->listed) /
                   (double)(stats->capacity != 0 ? stats->capacity : 1);
    double bytes = stats->max_bytes != 0 ? (double)stats->used_bytes / (double)stats->max_bytes : 0;
    return 100.0 * (items > bytes ? items : bytes);
}

static void add_text(char *line, size_t bytes, const char *before, const char *text)
{
    size_t used = strlen(line);
    snprintf(line + used, bytes - used, "%s%s", before, text);
}

void describe_client(const omshm_client *client, char *line, size_t bytes)
{
    uint32_t state = client->state;
    snprintf(line, bytes, "process %" PRIu32 ": %s", client->pid,
             state & OMSHM_CLIENT_DEAD       ? "dead, not yet cleared away"
             : state & OMSHM_CLIENT_READONLY ? "read-only"
             : state & OMSHM_CLIENT_KEEPER   ? "keeps the segment (omshmd)"
                                             : "may write");
    if (state & OMSHM_CLIENT_READING)
        add_text(line, bytes, "; ", "in a read section, which holds back reuse");
    if (state & OMSHM_CLIENT_UPDATING)
        add_text(line, bytes, "; ", "in an update");
    if (state & OMSHM_CLIENT_CLAIMING)
        add_text(line, bytes, "; ", "has claimed items");
    const char *before = "; holds locks: ";
    for (size_t i = 0; i < LOCK_KINDS; i++) {
        if (client->locks & locks[i].bit) {
            add_text(line, bytes, before, locks[i].name);
            before = ", ";
        }
    }
}

static json_t *client_json(const omshm_client *client)
{
    json_t *held = json_array();
    for (size_t i = 0; i < LOCK_KINDS; i++)
        if (client->locks & locks[i].bit)
            json_array_append_new(held, json_string(locks[i].name));
    int state = (int)client->state;
    return json_pack("{sIsIsbsbsbsbsbsbso}", "pid", (json_int_t)client->pid, "threads",
                     (json_int_t)client->threads, "readonly", state & (int)OMSHM_CLIENT_READONLY,
                     "dead", state & (int)OMSHM_CLIENT_DEAD, "reading",
                     state & (int)OMSHM_CLIENT_READING, "updating",
                     state & (int)OMSHM_CLIENT_UPDATING, "keeper", state & (int)OMSHM_CLIENT_KEEPER,
                     "claiming", state & (int)OMSHM_CLIENT_CLAIMING, "locks", held);
}

json_t *report_json(const char *name, const struct report *report)
{
    json_t *json = json_pack("{ss}", "name", name + (name[0] == '/'));
    for (const struct field *field = stats_fields; field->name != NULL; field++)
        json_object_set_new(json, field->name,
                            json_integer((json_int_t)field_value(field, &report->stats)));
    json_t *clients = json_array();
    for (size_t i = 0; i < report->count; i++)
        json_array_append_new(clients, client_json(&report->clients[i]));
    json_object_set_new(json, "clients", clients);
    return json;
}

void print_json(json_t *json)
{
    if (json == NULL || json_dumpf(json, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII) != 0) {
        flush_output();
        die("there is no memory for the JSON");
    }
    putchar('\n');
    json_decref(json);
}
