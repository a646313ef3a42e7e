#include "notation.h"

#include "number.h"

#include <arpa/inet.h>
#include <ctype.h>

#define DIGITS "0123456789"
#define UNICODE_MINUS "\xe2\x88\x92"

/* What one number shows by itself. */
struct marks {
    bool is_number;
    unsigned decimal, thousands, open;
};

/* Copies the cell without outer blanks and a comment. One that is too long fails, and is empty. */
static bool copy_bare(const char *cell, char bare[NUMBER_BYTES])
{
    size_t length = trim_blanks(&cell);
    const char *remark = strstr(cell, " #");
    if (remark != NULL)
        for (length = (size_t)(remark - cell); cell[length - 1] == ' ';)
            length--;
    *bare = '\0';
    if (length >= NUMBER_BYTES)
        return false;
    size_t minus = strncmp(cell, UNICODE_MINUS, 3) == 0 ? 3 : 0;
    if (minus != 0)
        *bare++ = '-';
    *(char *)mempcpy(bare, cell + minus, length - minus) = '\0';
    return true;
}

static unsigned mark_of(char byte)
{
    return byte == '.' ? POINT : byte == ',' ? COMMA : 0;
}

static struct marks marks_of(const char *bare)
{
    const char *digits = bare + (*bare == '+' || *bare == '-');
    size_t lead = strspn(digits, DIGITS);
    unsigned mark = mark_of(digits[lead]);
    unsigned other = mark ^ (POINT | COMMA);
    const char *rest = digits + lead;
    unsigned groups = 0;
    if (mark != 0 && lead >= 1 && lead <= 3 && *digits != '0')
        for (; mark_of(*rest) == mark && strspn(rest + 1, DIGITS) == 3; rest += 4)
            groups++;
    bool may_be_address = groups == 3 && inet_pton(AF_INET, bare, &(struct in_addr){0}) == 1;
    if ((groups == 1 && *rest == '\0') || may_be_address)
        return (struct marks){true, .open = mark};
    if (groups >= 1 && (*rest == '\0' || (mark_of(*rest) == other && is_whole_number(rest + 1))))
        return (struct marks){true, .decimal = other, .thousands = mark};
    rest = digits + lead + (mark != 0);
    size_t places = strspn(rest, DIGITS);
    rest += places;
    bool has_exponent = (*rest == 'e' || *rest == 'E') &&
                        is_whole_number(rest + 1 + (rest[1] == '+' || rest[1] == '-'));
    bool is_number = lead + places != 0 && (*rest == '\0' || has_exponent);
    return (struct marks){is_number, .decimal = is_number ? mark : 0};
}

void notation_learn(struct notation *notation, const char *cell)
{
    char bare[NUMBER_BYTES];
    copy_bare(cell, bare);
    struct marks marks = marks_of(bare);
    notation->decimal |= marks.decimal;
    notation->thousands |= marks.thousands;
    notation->has_whole |= marks.is_number && (marks.decimal | marks.open) == 0;
}

bool is_numeral(const char *cell)
{
    char bare[NUMBER_BYTES];
    return !isalpha((unsigned char)*cell) &&
           (is_whole_number(cell) || (copy_bare(cell, bare) && marks_of(bare).is_number));
}

const char *plain_number(const struct notation *notation, const char *cell,
                         char plain[NUMBER_BYTES])
{
    if (!copy_bare(cell, plain))
        return "is too long for a number";
    struct marks marks = marks_of(plain);
    if (marks.open != 0 && marks.open == notation->decimal)
        marks = (struct marks){true, .decimal = marks.open};
    char *out = plain;
    for (const char *next = plain; *next != '\0'; next++) {
        unsigned mark = mark_of(*next);
        if ((mark & (marks.thousands | marks.open)) == 0)
            *out++ = (char)((mark & marks.decimal) != 0 ? '.' : *next);
    }
    *out = '\0';
    if (((marks.thousands | marks.open) & notation->decimal & notation->thousands) != 0)
        return "is ambiguous, as the column uses one mark both for thousands and for fractions; "
               "write it without thousands separators";
    if ((marks.open & ~notation->thousands) != 0)
        return "is ambiguous, as its point or comma may mark thousands; write it without thousands "
               "separators, or add a 0 if it is a fraction";
    return NULL;
}

const char *parse_cell(const struct notation *notation, const char *cell, uint64_t *value)
{
    if (parse_value(cell, value) == NULL)
        return NULL;
    char plain[NUMBER_BYTES];
    const char *fault = plain_number(notation, cell, plain);
    if (fault != NULL)
        return fault;
    if (*plain == '\0' || is_spreadsheet_error(plain))
        return *plain == '\0' ? "is empty" : "is a spreadsheet's error";
    char *point = strchr(plain, '.');
    if (point != NULL && *plain != '-' && marks_of(plain).is_number && is_whole_number(point + 1)) {
        if (point[1 + strspn(point + 1, "0")] != '\0')
            return "has a fractional part; values are whole numbers";
        *point = '\0';
    }
    return parse_value(plain, value);
}
