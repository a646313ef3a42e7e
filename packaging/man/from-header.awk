# Writes FOLDER/FUNCTION.3 for each function of the public headers, from their own words.
# Usage: awk -v folder=FOLDER -f from-header.awk HEADER...
#
# A paragraph of the header is a section's title, a definition, or a comment with prototypes. A
# function's page has its paragraph, its section's introduction, and the definitions just before it.

BEGIN { RS = "" }

# The replacement is a backslash and the match.
function escaped(text) {
    gsub(/-/, "\\\\&", text)
    return text
}

function prose(comment,    lines, count, i, line, text) {
    count = split(comment, lines, "\n")
    for (i = 1; i <= count; i++) {
        line = lines[i]
        sub(/ *\*\/$/, "", line)
        sub(/^ *\/?\* */, "", line)
        if (line != "")
            text = text "\\&" escaped(line) "\n"
        else if (text != "" && i < count)
            text = text ".PP\n"
    }
    return text
}

function write_page(name, names, prototypes, description,    page) {
    page = folder "/" name ".3"
    printf ".TH %s 3 \"\" omshm \"Library Functions Manual\"\n", toupper(name) >page
    printf ".SH NAME\n%s \\- omshm: %s\n", names, section >page
    printf ".SH SYNOPSIS\n.nf\n.B #include <%s>\n.PP\n%s\n.fi\n", header, prototypes >page
    printf ".SH DESCRIPTION\n%s", description >page
    if (introduction != "")
        printf ".PP\n%s", introduction >page
    if (definitions != "")
        printf ".SH DEFINITIONS\n.nf\n%s.fi\n", definitions >page
    printf ".SH SEE ALSO\n.BR omshm (3)\nhas the statuses, and what holds for every call.\n" >page
    close(page)
}

FNR == 1 {
    header = FILENAME
    sub(/.*include\//, "", header)
}

/^\/\* ---- / {
    section = tolower(substr($0, 9, index(substr($0, 9), " ----") - 1))
    introduction = index($0, "\n") ? prose(substr($0, index($0, "\n"))) : ""
    definitions = ""
    next
}

!index("\n" $0, "\nOMSHM_API ") {
    if ($0 !~ /clang-format/)
        definitions = definitions (definitions != "" ? "\n" : "") escaped($0) "\n"
    next
}

{
    start = index("\n" $0, "\nOMSHM_API ")
    prototypes = substr($0, start)
    gsub(/OMSHM_API /, "", prototypes)
    gsub(/\n          /, "\n", prototypes)
    names = ""
    for (rest = prototypes; match(rest, /omshm_[a-z_]+\(/); rest = substr(rest, RSTART + RLENGTH))
        names = names (names != "" ? ", " : "") substr(rest, RSTART, RLENGTH - 1)
    count = split(names, functions, ", ")
    for (each = 1; each <= count; each++)
        write_page(functions[each], names, prototypes, prose(substr($0, 1, start - 2)))
    definitions = ""
}
