/*
 * A board whose columns are ranked lists. Any number of processes can change it and show its pages.
 * cc -o omshm-board board.c $(pkg-config --cflags --libs omshm)
 */
#include <inttypes.h>
#include <omshm/lists.h>
#include <omshm/records.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PAGE 10U

static const char usage[] = "Usage: omshm-board NAME add COLUMN CARD\n"
                            "       omshm-board NAME move COLUMN CARD POSITION\n"
                            "       omshm-board NAME where CARD\n"
                            "       omshm-board NAME page COLUMN PAGE\n"
                            "Keeps cards in columns. Positions and pages of ten count from 0.\n";
static omshm *board, *column;

static void close_all(void)
{
    omshm_close(column);
    omshm_close(board);
}

static void check(int status)
{
    if (status != OMSHM_OK) {
        fprintf(stderr, "%s\n", omshm_errmsg());
        exit(1);
    }
}

/* Bytes that could steer a terminal come out as \xNN. */
static void print_line(uint64_t position, const char *text)
{
    printf("%" PRIu64 "\t", position);
    for (const unsigned char *byte = (const unsigned char *)text; *byte != 0; byte++)
        printf(*byte < ' ' || *byte > '~' || *byte == '\\' ? "\\x%02x" : "%c", *byte);
    putchar('\n');
}

static void open_column(const char *name, unsigned flags)
{
    omshm_close(column);
    check(omshm_list_open(board, name, flags | OMSHM_RANKED, &column));
}

/* A card's text is its key, which finds it in any column. */
static omshm_item find(const char *text)
{
    omshm_item card;
    check(omshm_find(board, (omshm_bytes){text, strlen(text)}, &card));
    return card;
}

/* The move is one step, so no death can lose the card or leave it in two columns. */
static void move(omshm_item card, uint64_t position)
{
    omshm_entry there = {OMSHM_TAIL, 0};
    uint64_t old_position;
    size_t count;
    if (omshm_rank(column, card, &old_position) == OMSHM_OK && old_position <= position)
        position++; /* it leaves a gap */
    check(omshm_range(column, position, &there, 1, &count));
    check(omshm_move_before(column, card, count != 0 ? there.item : OMSHM_TAIL));
}

static void where(omshm_item card)
{
    char name[OMSHM_LIST_NAME_MAX + 1];
    uint64_t position;
    int status;
    do { /* someone may move it to another column between the two calls */
        check(omshm_list_of(board, card, name, sizeof name));
        open_column(name, 0);
    } while ((status = omshm_rank(column, card, &position)) == OMSHM_EINVAL);
    check(status);
    print_line(position, name);
}

static void page(uint64_t number)
{
    omshm_entry cards[PAGE];
    omshm_record record = OMSHM_RECORD_INIT;
    size_t count;
    check(omshm_range(column, number * PAGE, cards, PAGE, &count));
    for (size_t i = 0; i < count; i++)
        if (omshm_read(column, cards[i].item, &record) == OMSHM_OK) /* or it has been deleted */
            print_line(number * PAGE + i, record.key.data);
    omshm_record_free(&record);
}

static int is_number(const char *text)
{
    return *text != '\0' && strlen(text) < 10 && text[strspn(text, "0123456789")] == '\0';
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "--help") == 0)
        return fputs(usage, stdout) < 0;
    if (argc == 2 && strcmp(argv[1], "--version") == 0)
        return printf("omshm-board %s\n", omshm_version()) < 0;
    const char *verb = argc > 2 ? argv[2] : "";
    int adds = argc == 5 && strcmp(verb, "add") == 0 && argv[4][0] != '\0';
    int moves = argc == 6 && strcmp(verb, "move") == 0 && is_number(argv[5]);
    int shows = argc == 5 && strcmp(verb, "page") == 0 && is_number(argv[4]);
    if (!adds && !moves && !shows && !(argc == 4 && strcmp(verb, "where") == 0)) {
        fputs(usage, stderr);
        return 2;
    }
    atexit(close_all);
    check(omshm_open(argv[1], (adds ? OMSHM_CREATE : 0) | OMSHM_RECORDS, NULL, &board));
    if (adds || moves || shows)
        open_column(argv[3], shows ? 0 : OMSHM_CREATE);
    if (adds)
        check(omshm_put(column, OMSHM_TAIL, (omshm_bytes){argv[4], strlen(argv[4])},
                        (omshm_bytes){NULL, 0}, 0, 0, NULL));
    else if (moves)
        move(find(argv[4]), strtoull(argv[5], NULL, 10));
    else if (shows)
        page(strtoull(argv[4], NULL, 10));
    else
        where(find(argv[3]));
    return fflush(stdout) != 0;
}
