#!/usr/bin/env bash
# Each invariant has a label of its own, and is asserted or else listed with a reason. Each label that
# the code cites exists. Each compare-and-swap gives its memory order and its persist order.
set -euo pipefail
cd "$(dirname "$0")/../.."
label='[A-Z]{1,2}[1-9]'

failed=0
report() {
    if [ -n "$2" ]; then
        printf '%s:\n%s\n' "$1" "$2"
        failed=1
    fi
}
find_all() {
    grep -rhoE --include='*.[ch]' "$1" alloc kv include | grep -oE "\b$label\b" | sort
}

defined=$(find_all "^ \*   $label ")
asserted=$(find_all "INVARIANT\($label," | uniq)
excused=$(grep -oE "^$label" tests/invariants/unasserted.txt | sort)
cited=$(find_all "\b$label\b" | uniq)
[ "$(wc -l <<<"$defined")" -gt 65 ]

report "Used twice" "$(uniq -d <<<"$defined")"
report "Cited, but not defined" "$(comm -13 <(uniq <<<"$defined") <(echo "$cited"))"
report "Not either asserted or excused" \
    "$(comm -3 <(uniq <<<"$defined") <(printf '%s\n' "$asserted" "$excused" | sort))"

# shellcheck disable=SC2016 # The dollars are awk's.
report "A compare-and-swap without both orders" "$(find alloc kv -name '*.[ch]' -exec awk '
    FNR == 1 { memory = persist = -99 }
    /[Mm]emory( order|$)/ { memory = FNR }
    /[Pp]ersist( order|$)/ { persist = FNR }
    /compare_exchange|pptr_cas/ && (FNR - memory > 10 || FNR - persist > 10) { print FILENAME ":" FNR }
' {} +)"
exit $failed
