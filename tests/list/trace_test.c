/* Real editing traces, replayed from a capacity of 16 while another process checks the order. */
#include "harness.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define TEXT_LIMIT (1U << 18)
#define CLAIMS 64U

static const char *const traces[] = {"sveltecomponent", "automerge-paper"};

/* Two characters that were once in this order, and so are for as long as both exist. */
struct claim {
    _Atomic uint64_t version; /* odd while it is being rewritten */
    _Atomic uint64_t first, second;
};

struct board {
    struct claim claims[CLAIMS];
    _Atomic uint64_t checked;
    _Atomic uint64_t done;
};

static struct board *board;
static omshm_item text[TEXT_LIMIT];
static size_t length;

static FILE *open_data(const char *trace, const char *suffix)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/%s.%s", OMSHM_DATA, trace, suffix);
    return fopen(path, "re");
}

static void post_claim(size_t first, size_t second)
{
    struct claim *claim = &board->claims[random_below(CLAIMS)];
    claim->version++;
    claim->first = text[first];
    claim->second = text[second];
    claim->version++;
}

static void check_claims(const char *name)
{
    omshm *om = attach(name, OMSHM_READONLY);
    while (board->done == 0) {
        const struct claim *claim = &board->claims[random_below(CLAIMS)];
        uint64_t version = claim->version;
        omshm_item first = claim->first;
        omshm_item second = claim->second;
        int cmp;
        if (version % 2 == 1 || claim->version != version ||
            omshm_order(om, first, second, &cmp) == OMSHM_ESTALE)
            continue;
        REQUIRE_EQUAL(cmp, -1);
        board->checked++;
    }
    omshm_close(om);
}

static void apply(omshm *om, char *line)
{
    size_t at = strtoul(line, &line, 10);
    size_t deleted = strtoul(line, &line, 10);
    const char *hex = line + 1;
    size_t inserted = strspn(hex, "0123456789abcdef") / 2;
    REQUIRE(at + deleted <= length && length + inserted <= TEXT_LIMIT);
    for (size_t i = 0; i < deleted; i++)
        REQUIRE_OK(omshm_delete(om, text[at + i]));
    shift(text + at + inserted, text + at + deleted, (length - at - deleted) * sizeof *text);
    length += inserted - deleted;
    for (size_t i = at; i < at + inserted; i++, hex += 2) {
        uint64_t byte = strtoul((char[]){hex[0], hex[1], '\0'}, NULL, 16);
        REQUIRE_OK(omshm_insert_after(om, i > 0 ? text[i - 1] : OMSHM_HEAD, byte, &text[i]));
    }
    if (at > 0 && at < length) {
        post_claim(at - 1, at);
        post_claim(random_below(at), at + random_below(length - at));
    }
}

static void require_spells(omshm *om, FILE *final)
{
    static omshm_entry entries[TEXT_LIMIT];
    REQUIRE_EQUAL(read_list(om, entries, TEXT_LIMIT), length);
    for (size_t i = 0; i < length; i++)
        REQUIRE_EQUAL(entries[i].value, fgetc(final));
    REQUIRE(fgetc(final) == EOF);
}

START_TEST(a_replayed_trace_spells_its_final_text)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 16, 0);
    board = shared_memory(sizeof *board);
    pid_t checker = start_child();
    if (checker == 0) {
        check_claims(name);
        _exit(0);
    }
    FILE *trace = open_data(traces[_i], "trace");
    FILE *final = open_data(traces[_i], "final");
    REQUIRE(trace != NULL && final != NULL);
    char *line = NULL;
    size_t room = 0;
    for (size_t edits = 1; getline(&line, &room, trace) > 0; edits++) {
        apply(om, line);
        if (edits == 1000) /* so that the checker is surely running for the rest */
            await_value(&board->checked, 1);
    }
    board->done = 1;
    join_child(checker);
    require_spells(om, final);
    REQUIRE(stats_of(om).resizes >= 10);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
    free(line);
    fclose(trace);
    fclose(final);
}
END_TEST

void add_tests(TCase *tests)
{
    if (access(OMSHM_DATA "/automerge-paper.trace", R_OK) != 0)
        skip_all("the editing traces are not in " OMSHM_DATA);
    tcase_add_loop_test(tests, a_replayed_trace_spells_its_final_text, 0, COUNT_OF(traces));
}
