# shellcheck shell=bash
# Bash completion for kvtool. Commands and options come from --help, and map names from the store.

_kvtool_offer() {
    local candidate
    while IFS= read -r candidate; do
        if [[ $candidate == "$1"* ]]; then
            printf -v candidate %q "$candidate"
            COMPREPLY+=("$candidate")
        fi
    done
}

_kvtool() {
    local kvtool=${COMP_WORDS[0]/#\~/$HOME} word=${COMP_WORDS[COMP_CWORD]}
    local help option='' options_ended='' operands=() earlier
    help=$("$kvtool" --help 2>/dev/null)
    COMPREPLY=()

    # Bash splits --map=NAME into three words. `option` is one that still awaits its argument.
    for earlier in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        if [[ $option ]]; then
            [[ $earlier == = ]] || option=''
        elif [[ $options_ended || $earlier != --* ]]; then
            operands+=("$earlier")
        elif [[ $earlier == -- ]]; then
            options_ended=yes
        elif [[ $help == *"  $earlier "[A-Z]* ]]; then
            option=$earlier
        fi
    done
    [[ $option && $word == = ]] && word=''
    local command=${operands[0]-} file=${operands[1]-}
    [[ ! $option && $word != -* && $command == drop && $file ]] && option=--map

    case $option in
    --map) _kvtool_offer "$word" < <("$kvtool" maps -- "${file/#\~/$HOME}" 2>/dev/null | cut -f1) ;;
    --kind) _kvtool_offer "$word" < <(printf '%s\n' hash skiplist) ;;
    --format) _kvtool_offer "$word" < <(printf '%s\n' dump csv tsv jsonl) ;;
    --lifetime) _kvtool_offer "$word" <<<forever ;;
    --encoding) _kvtool_offer "${word^^}" < <(iconv -l | tr -d /) ;;
    --*) ;;
    *)
        if [[ $word == -* && ! $options_ended ]]; then
            _kvtool_offer "$word" < <("$kvtool" ${command:+"$command"} --help 2>/dev/null |
                sed -n 's/^  \(--[a-z-]*\) .*/\1/p')
        elif [[ ! $command ]]; then
            _kvtool_offer "$word" < <(sed -n 's/^  \([a-z]*\) FILE.*/\1/p' <<<"$help")
        elif [[ ! $file || $command == @(load|backup|convert|salvage) ]]; then
            compopt -o default 2>/dev/null # File names.
        fi
        ;;
    esac
    return 0
}

complete -F _kvtool kvtool
