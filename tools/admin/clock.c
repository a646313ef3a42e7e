#include "clock.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define DIGITS "0123456789"
#define LONGEST_DAYS 36500U

uint64_t duration_from(const struct cli_args *args, const char *option, uint64_t otherwise)
{
    static const struct {
        const char *name;
        double seconds;
    } units[] = {{"", 1}, {"ms", 0.001}, {"s", 1}, {"m", 60}, {"h", 3600}, {"d", 86400}};
    const char *text = cli_text(args, option);
    if (text == NULL)
        return otherwise;
    char *unit;
    double number = strtod(text, &unit);
    bool is_plain = unit != text && unit == text + strspn(text, DIGITS ".");
    for (size_t i = 0; is_plain && i < sizeof units / sizeof *units; i++) {
        if (strcmp(unit, units[i].name) != 0)
            continue;
        if (number * units[i].seconds > LONGEST_DAYS * 86400.0)
            cli_misuse("--%s '%s' is longer than the limit of %ud", option, text, LONGEST_DAYS);
        return (uint64_t)(number * units[i].seconds * 1e9);
    }
    cli_misuse("--%s '%s' is not a duration, such as 30 for seconds, 250ms, 5m, 2h or 7d", option,
               text);
}

omshm_times times_from(const struct cli_args *args, omshm_times times)
{
    const char *ttl_text = cli_text(args, "ttl");
    bool has_ttl = ttl_text != NULL && strcmp(ttl_text, "none") != 0;
    uint64_t delay = duration_from(args, "delay", 0);
    uint64_t ttl = has_ttl ? duration_from(args, "ttl", 0) : UINT64_MAX;
    if (ttl <= delay)
        cli_misuse("--ttl counts from now, so the record would expire before it can be taken");
    uint64_t now = wall_ns();
    if (cli_text(args, "delay") != NULL)
        times.due_ns = delay != 0 ? now + delay : 0;
    if (ttl_text != NULL)
        times.expires_ns = has_ttl ? now + ttl : 0;
    return times;
}

struct time_text format_time(uint64_t time)
{
    struct time_text shown = {""};
    struct tm parts;
    if (time != 0) {
        size_t length = strftime(shown.text, sizeof shown.text, "%FT%T",
                                 gmtime_r(&(time_t){(time_t)(time / NS_PER_SECOND)}, &parts));
        snprintf(shown.text + length, sizeof shown.text - length, ".%09uZ",
                 (unsigned)(time % NS_PER_SECOND));
    }
    return shown;
}

/* Reads Z, +hh:mm or +hhmm. musl's strptime() knows only the last. */
static bool parse_offset(const char *text, time_t *seconds)
{
    struct tm parts = {0};
    const char *rest = *text == '+' || *text == '-' ? strptime(text + 1, "%H", &parts) : NULL;
    if (rest != NULL)
        rest = strptime(rest + (*rest == ':'), "%M", &parts);
    *seconds = (time_t)(parts.tm_hour * 60 + parts.tm_min) * (*text == '-' ? -60 : 60);
    return rest != NULL ? *rest == '\0' : strcmp(text, "Z") == 0;
}

const char *parse_time(const char *text, uint64_t *time)
{
    static const char fault[] =
        "is not a time from 1970 on with its zone, such as 2027-01-31T09:30:00Z";
    *time = 0;
    if (*text == '\0')
        return NULL;
    struct tm parts = {0};
    const char *rest =
        strptime(text, strchr(text, 'T') ? "%Y-%m-%dT%H:%M:%S" : "%Y-%m-%d %H:%M:%S", &parts);
    int day = parts.tm_mday;
    time_t seconds = timegm(&parts);
    if (rest == NULL || parts.tm_mday != day)
        return fault;
    uint64_t fraction = 0;
    uint64_t unit = NS_PER_SECOND;
    if (*rest == '.')
        while (*++rest >= '0' && *rest <= '9')
            fraction += (uint64_t)(*rest - '0') * (unit /= 10);
    time_t offset;
    return !parse_offset(rest, &offset) ||
                   __builtin_mul_overflow(seconds - offset, NS_PER_SECOND, time) ||
                   __builtin_add_overflow(*time, fraction, time) || *time == 0
               ? fault
               : NULL;
}
