#!/bin/sh
# scripts/check-layers passes the library, and names each way in which a copy breaks the rule.
set -eu
cd "$(dirname "$0")/.."
scripts/check-layers

copy=$(mktemp -d)
trap 'rm -r "$copy"' EXIT
cp -R cmake libomshm "$copy"

refused() { # FILE LINE FAULT
    echo "$2" >"$copy/libomshm/$1"
    if said=$(scripts/check-layers "$copy") || [ "$said" != "libomshm/$1:1: $3" ]; then
        echo "'$2' in $1 should fail with '$3', but the check said: $said" >&2
        exit 1
    fi
    rm "$copy/libomshm/$1"
}

spelling='must be spelt "folder/file.h", from libomshm/'
refused engine/new.c '#include "list/ring.h"' 'list/ring.h lies above engine/'
refused base/new.h ' # include "segment/view.h"' 'segment/view.h lies above base/'
refused include/new.h '#include "base/bits.h"' 'base/bits.h lies above include/'
refused records/new.c '#include "list/group.h"' 'list/group.h is private to list/'
refused engine/new.c '#include <list/ring.h>' "list/ring.h $spelling"
refused engine/new.c '#include "base/../list/ring.h"' "base/../list/ring.h $spelling"
refused engine/new.c '#include "lock.h"' "lock.h $spelling"
refused engine/new.c '#include HEADER' 'an include must name its file'
refused new.c 'int x;' 'it is in no folder that OMSHM_LAYERS lists'
