#!/usr/bin/env bash
# Runs the code blocks of a Markdown page, in the current directory, against an installed rkv.
#
#   run_page.sh PAGE PREFIX
#
# The `sh` blocks run in order in one bash, and every command must succeed. A comment on the line
# above a block says what else to do with it. Any other block without one is an error.
#
#   <!-- file: NAME -->      Write it to that file.
#   <!-- append: NAME -->    Add it to that file.
#   <!-- output -->          The last `sh` block printed just this. "..." stands for any text.
#   <!-- not run: WHY -->    Leave it alone.
#
# A page may install rkv: `sudo` gives no privileges, `ldconfig` does nothing, and DESTDIR is set.
set -euo pipefail

page=$1
prefix=$(realpath "$2")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Each line of the script comes from the same line of the page, so bash's messages point there.
translate() {
    awk -v page="$page" -v to_fence=" <<'\`\`\`'" '
        function refuse(why) { print page ":" NR ": " why >"/dev/stderr"; failed = 1; exit 1 }

        kind == "" && /^<!-- (file: |append: |output|not run: ).*-->$/ {
            mark = $2; name = $3; print ""; next
        }
        kind == "" && /^ +```/ { refuse("a block must not be indented") }
        kind == "" && /^```/ {
            kind = mark != "" ? mark : substr($0, 4)
            if (mark == "file:") print "cat >" name to_fence
            else if (mark == "append:") print "cat >>" name to_fence
            else if (mark == "output") print "page_expect $LINENO" to_fence
            else if (mark == "not") print ":" to_fence
            else if (kind == "sh") print "{"
            else refuse("say what to do with this block; see run_page.sh")
            mark = ""; next
        }
        kind == "" && mark != "" { refuse("a block must follow the comment") }
        kind == "" { print ""; next }

        # Bash overlooks a failure to the left of &&, so the next line looks at the status.
        kind == "sh" {
            printf "%s", chained ? "(exit $?); " : ""
            in_chain = in_chain || /&&/
            chained = in_chain && !/(\\|&&|\||do|then)$/
            in_chain = in_chain && !chained && !/(do|then)$/
        }
        $0 == "```" { print kind == "sh" ? "} >\"$PAGE_OUTPUT\"" : $0; kind = ""; next }
        { print }

        END { if (!failed && kind != "") refuse("the block is never closed") }
    ' "$page"
}

page_expect() {
    local wanted got pattern
    wanted=$(cat)
    got=$(<"$PAGE_OUTPUT")
    pattern=$(sed -e 's/[][\\*?+@!(]/\\&/g' -e 's/\.\.\./*/g' <<<"$wanted")
    # shellcheck disable=SC2053 # It is a pattern.
    [[ $got != $pattern ]] || return 0
    printf '%s\n' "$0:$1: the output was" "$got" >&2
    exit 1
}

page_start() {
    set -e -o pipefail
    trap 'cat "$PAGE_OUTPUT" >&2; echo "$0:$LINENO: this line, or the one above, failed" >&2' ERR
    trap 'jobs -p | xargs -r kill 2>/dev/null || true' EXIT
}

mkdir "$scratch/bin"
printf '#!/bin/sh\nexec "$@"\n' >"$scratch/bin/sudo"
printf '#!/bin/sh\n' >"$scratch/bin/ldconfig"
chmod +x "$scratch"/bin/*

libraries=$(dirname "$(find "$prefix" -name librkv.so)")
export PATH=$scratch/bin:$prefix/bin:$PATH DESTDIR=$scratch/root PAGE_OUTPUT=$scratch/output
export PKG_CONFIG_PATH=$libraries/pkgconfig LD_LIBRARY_PATH=$libraries
export -f page_expect page_start

script=$(translate)
timeout 300 bash -c "page_start; $script" "$page" </dev/null
