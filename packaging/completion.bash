# shellcheck shell=bash
# Completion for the omshm programs. Commands and options come from their own --help.

_omshm_segments() {
    local object
    for object in /dev/shm/omshm.*; do
        object=${object#/dev/shm/omshm.}
        [[ $object =~ ^[A-Za-z0-9._-]+$ ]] && echo "$object"
    done
}

_omshm() {
    local program=$1 current=$2 previous=$3 command=() words help
    COMPREPLY=()
    [[ $previous == = ]] && previous=${COMP_WORDS[COMP_CWORD - 2]} # bash splits --option=value
    if [[ $program == *-admin || $program == *-bench ]]; then
        if ((COMP_CWORD == 1)); then
            words="$("$program" --help | sed -n 's/^  \([a-z][a-z-]*\)  .*/\1/p') --help --version"
        fi
        command=("${COMP_WORDS[1]}")
    fi
    if [[ -z $words ]]; then
        help=$("$program" "${command[@]}" --help 2>/dev/null)
        if [[ $previous == --numa ]]; then
            words="default local interleave"
        elif [[ $previous == --format ]]; then
            words="edges csv tsv tsort metis dimacs mtx adjlist"
        elif [[ $previous == --after || $previous == --before ]]; then
            words="head tail"
        elif [[ $previous == --print ]]; then
            words="data key value handle all"
        elif [[ $previous == --case ]]; then
            words="No Few Many Max"
        elif [[ $previous == --* && $help == *"  $previous "[A-Z]* ]]; then
            return # the option's value: a file, if anything
        elif [[ $current == -* ]]; then
            words=$(sed -n 's/^  \(--[a-z-]\+\).*/\1/p' <<<"$help")
        elif [[ $program == *omshmd || ($program == *-admin && $COMP_CWORD == 2) ]]; then
            words=$(_omshm_segments)
        fi
    fi
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -o default -F _omshm omshm-admin omshm-bench omshm-kcore omshm-toposort omshmd
