#include "summary.h"

#include "number.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <strings.h>

#define ROUNDING 1e-12L /* of a sum, as a share of it */

/* ---- Words ---- */

/* Each word has three bytes or more, and a blank on either side. */
static const char summing[] =
    " total totals subtotal grandtotal sum sums overall average avg mean median minimum maximum"
    " summe zwischensumme insgesamt gesamt ergebnis mittelwert durchschnitt totale totales totaal"
    " totalt somme moyenne somma suma summa soma razem celkem toplam Итого итого ИТОГО"
    " Всего всего 合计 总计 合計 総計 합계 ";
static const char statistics[] = " all min max count ";
static const char qualifiers[] = " grand sub ";

/* What a row's words make of it. All but the first need a number in the row. */
enum label {
    ORDINARY,
    WORDLESS,
    STATISTIC, /* "Max", which is a name unless a total has come before */
    MENTION,   /* "Total Recall", "East,Total" or "All" */
    LEADING,   /* "Total,EUR" */
    ALONE      /* "Grand total:" */
};

static bool is_among(const char *word, size_t length, const char *words)
{
    char sought[24] = " ";
    if (length + 3 > sizeof sought)
        return false;
    for (size_t i = 0; i < length; i++)
        sought[i + 1] = (char)tolower((unsigned char)word[i]);
    sought[length + 1] = ' ';
    return strstr(words, sought) != NULL;
}

/* Hashes the first three bytes, alike in either case. */
static unsigned start_of(const char *word)
{
    return (unsigned)((word[0] & 31) << 10 | (word[1] & 31) << 5 | (word[2] & 31));
}

/* Nearly every word of a file fails this test, which spares it a search of the lists. */
static bool begins_as_listed(const char *word, size_t length)
{
    static bool starts[1U << 15];
    const char *lists[] = {summing, statistics, qualifiers};
    if (!starts[start_of("sum")])
        for (size_t i = 0; i < sizeof lists / sizeof lists[0]; i++)
            for (const char *next = lists[i] + 1; *next != '\0'; next = strchr(next, ' ') + 1)
                starts[start_of(next)] = true;
    return length >= 3 && starts[start_of(word)];
}

static bool is_no_break_space(const char *text)
{
    return text[0] == '\xc2' && text[1] == '\xa0';
}

static bool is_letter(const char *text)
{
    unsigned char byte = (unsigned char)*text;
    return byte < 0x80 ? isalnum(byte) || byte == '_' : !is_no_break_space(text);
}

/* Moves to the next word and returns its length, or 0 at the end of the cell. */
static size_t find_word(const char **text)
{
    while (**text != '\0' && !is_letter(*text))
        *text += 1 + is_no_break_space(*text);
    size_t length = 0;
    while (is_letter(*text + length))
        length++;
    return length;
}

struct words {
    bool has_any, has_summing, has_other; /* "Grand" and "sub" are neither of the last two */
    enum label first;                     /* what the first word makes of the row by itself */
};

/* Where a cell begins with a digit, as a date or "2020 Total" does, numbers are no words. */
static void note_words(struct words *words, const char *cell)
{
    size_t length;
    for (const char *word = cell; (length = find_word(&word)) != 0; word += length) {
        if (isdigit((unsigned char)*cell) && isdigit((unsigned char)*word))
            continue;
        bool may_be_listed = begins_as_listed(word, length);
        if (may_be_listed &&
            (is_among(word, length, summing) || strncasecmp(word, "gesamt", 6) == 0))
            words->has_summing = true;
        else if (!words->has_other)
            words->has_other = !may_be_listed || !is_among(word, length, qualifiers);
        if (may_be_listed && !words->has_any && word[length] == '\0' &&
            is_among(word, length, statistics))
            words->first = tolower((unsigned char)*word) == 'a' ? MENTION : STATISTIC;
        words->has_any = true;
    }
}

static enum label label_of(const struct row *row)
{
    struct words words = {.first = ORDINARY};
    bool has_number = false;
    bool leads = false;
    const char *cell = row->fields;
    for (uint32_t i = 0; i < row->count; i++, cell = field_after(cell)) {
        bool is_number = is_numeral(cell);
        has_number |= is_number || isdigit((unsigned char)*cell);
        if (!is_number)
            note_words(&words, cell);
        leads |= words.has_summing && !words.has_other;
    }
    if (!has_number || !words.has_any)
        return has_number ? WORDLESS : ORDINARY;
    if (!words.has_summing)
        return words.first;
    return !words.has_other ? ALONE : leads ? LEADING : MENTION;
}

bool has_summary_form(const struct row *row)
{
    return label_of(row) == ALONE;
}

/* ---- Sums ---- */

/* Returns NAN if there is none. A doubtful notation is for the row's reader to refuse. */
static long double number_in(const struct tally *tally, const struct row *row)
{
    const char *cell = field_at(row, tally->column);
    uint64_t whole;
    if (parse_value(cell, &whole) == NULL)
        return (long double)whole;
    char plain[NUMBER_BYTES];
    plain_number(&tally->sheet->notation, is_numeral(cell) ? cell : field_at(row, row->count - 1),
                 plain);
    return is_numeral(plain) ? strtod(plain, NULL) : NAN;
}

static void add(struct sum *sum, long double number)
{
    if (isnan(number))
        return;
    sum->largest = sum->rows++ == 0 || number > sum->largest ? number : sum->largest;
    sum->value += number;
}

/* Returns how many rows this number is the sum of, or 0. Zeros prove nothing. */
static size_t rows_summed(const struct sum *sum, long double number)
{
    long double share = number / sum->value;
    return share >= 1 - ROUNDING && share <= 1 + ROUNDING ? sum->rows : 0;
}

static struct rows rows_below(const struct tally *tally, const struct row *row)
{
    struct rows rows = tally->sheet->reader;
    rows.at = (size_t)(row->text - rows.input->text);
    rows.line = row->line - 1;
    rows_next(&rows, &(struct row){.count = 0});
    return rows;
}

/* A total that leads its rows sums those up to the next one, or else all, if it is the first. */
static size_t count_summed_below(const struct tally *tally, const struct row *row,
                                 long double number)
{
    struct sum sum = {.rows = 0};
    struct rows rows = rows_below(tally, row);
    for (struct row below; rows_next_unmarked(&rows, &below);) {
        enum label label = label_of(&below);
        if (label >= STATISTIC && (tally->above != NULL || rows_summed(&sum, number) != 0))
            break;
        if (label < LEADING)
            add(&sum, number_in(tally, &below));
    }
    return rows_summed(&sum, number);
}

static size_t count_summed(const struct tally *tally, const struct row *row, enum label label,
                           long double number)
{
    size_t summed = rows_summed(&tally->all, number);
    if (summed == 0)
        summed = rows_summed(&tally->section, number);
    bool may_lead = label >= MENTION && (tally->above == NULL || tally->totals_lead);
    return summed == 0 && may_lead ? count_summed_below(tally, row, number) : summed;
}

static bool is_below_the_data(struct tally *tally, const struct row *row)
{
    struct rows rows = rows_below(tally, row);
    for (struct row below; tally->next_data <= row->line;) {
        if (!rows_next_unmarked(&rows, &below))
            tally->next_data = UINT64_MAX;
        else if (label_of(&below) < LEADING && label_of(&below) != STATISTIC)
            tally->next_data = below.line;
    }
    return tally->next_data == UINT64_MAX;
}

/* Totals stand at the end of plain rows, or right below the subtotal of a smaller group. */
static bool is_placed_as_total(struct tally *tally, const struct row *row)
{
    return tally->has_plain_rows &&
           ((tally->has_skipped && tally->section.rows == 0) || is_below_the_data(tally, row));
}

/* Whether it leaves a cell empty that all the data fill, where a label would stand. */
static bool lacks_a_label(const struct tally *tally, const struct row *row)
{
    uint64_t gaps = ~(tally->ever_empty | filled_cells(row));
    return gaps != 0 && (tally->column == 0 || (uint32_t)__builtin_ctzll(gaps) < tally->column);
}

/* To repeat one row's number proves little, unless the row is as "East Total" below "East". */
static bool closes_a_group(const struct tally *tally, const struct row *row)
{
    return tally->has_plain_rows &&
           (strncmp(row->fields, tally->above, strlen(tally->above)) == 0 ||
            lacks_a_label(tally, row));
}

/* ---- The verdict ---- */

enum verdict { DATA, NOTEWORTHY, DOUBTFUL, SUMMARY };

struct looks {
    enum label label;
    long double number;
    size_t summed; /* rows, of which the number is the sum */
    bool adds_up;
};

static struct looks looks_of(const struct tally *tally, const struct row *row)
{
    struct looks looks = {.label = label_of(row), .number = number_in(tally, row)};
    if (looks.label == STATISTIC)
        looks.label = tally->has_skipped ? LEADING : ORDINARY;
    looks.summed = count_summed(tally, row, looks.label, looks.number);
    looks.adds_up = looks.summed >= 2 || (looks.summed == 1 && closes_a_group(tally, row));
    return looks;
}

static enum verdict verdict_by_looks(struct tally *tally, const struct row *row,
                                     const struct looks *looks)
{
    if (looks->label == ORDINARY)
        return looks->summed >= 3 && is_below_the_data(tally, row) ? NOTEWORTHY : DATA;
    if (looks->label == WORDLESS)
        return looks->summed >= 2 && tally->column < row->count && lacks_a_label(tally, row)
                   ? DOUBTFUL
                   : DATA;
    if (looks->label == MENTION) {
        bool may_sum_or_count =
            looks->number >= tally->all.largest || looks->number == (long double)tally->seen;
        return looks->adds_up || (may_sum_or_count && is_placed_as_total(tally, row)) ? DOUBTFUL
                                                                                      : DATA;
    }
    if (looks->label == ALONE && looks->summed >= 2)
        return SUMMARY;
    return looks->summed != 0 || is_placed_as_total(tally, row) ? DOUBTFUL : NOTEWORTHY;
}

/* What the program knows outweighs the user's choice, and that outweighs the row's looks. */
static enum verdict judge(struct tally *tally, const struct row *row, const struct looks *looks)
{
    enum verdict verdict = verdict_by_looks(tally, row, looks);
    enum standing standing = verdict != DATA && tally->standing_of != NULL
                                 ? tally->standing_of(tally->context, row, looks->adds_up)
                                 : NO_SIGN_OF_DATA;
    if (verdict == DATA || standing == IS_DATA)
        return DATA;
    if (tally->choice == TOTALS_SKIPPED && looks->label != ORDINARY)
        return SUMMARY;
    return verdict == SUMMARY && standing == MAY_BE_DATA ? DOUBTFUL : verdict;
}

bool skips_as_summary(struct tally *tally, const struct row *row)
{
    if (tally->choice == TOTALS_KEPT || row->fault != NULL)
        return false;
    struct looks looks = looks_of(tally, row);
    enum verdict verdict = judge(tally, row, &looks);
    tally->above = row->fields;
    const struct input *input = tally->sheet->input;
    if (verdict == DOUBTFUL)
        input_die(input, row->line,
                  "'%.*s' may be a total or a row of data; give --totals skip or --totals keep",
                  SHOWN(row));
    if (verdict == SUMMARY) {
        input_say(input, row->line, "skipped as a total (--totals keep overrides this): %.*s",
                  SHOWN(row));
        tally->section = (struct sum){.rows = 0};
        tally->has_skipped = true;
        tally->totals_lead |= tally->seen == 0;
        return true;
    }
    if (verdict == NOTEWORTHY && !tally->has_noted)
        input_say(input, row->line, "read as data; if it is a total, remove it: %.*s", SHOWN(row));
    tally->has_noted |= verdict == NOTEWORTHY;
    tally->seen++;
    tally->ever_empty |= ~filled_cells(row);
    tally->has_plain_rows |= looks.label < MENTION;
    add(&tally->all, looks.number);
    add(&tally->section, looks.number);
    return false;
}

enum totals totals_from(const struct cli_args *args)
{
    const char *text = cli_text(args, "totals");
    if (text != NULL && strcmp(text, "skip") != 0 && strcmp(text, "keep") != 0)
        cli_misuse("--totals '%s' is not skip or keep", text);
    return text == NULL ? TOTALS_JUDGED : *text == 's' ? TOTALS_SKIPPED : TOTALS_KEPT;
}
