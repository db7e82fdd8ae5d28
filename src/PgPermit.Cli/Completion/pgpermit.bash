# bash completion for pgpermit and dot-birth-admit. Print it anew after an upgrade: pgpermit completion bash

# What may follow a command or an option. "-" is any value, and "/" is a file.
_pgpermit_after() {
    case $1 in
        # TABLE
        *) return 1 ;;
    esac
}

_pgpermit() {
    local verb=pgpermit current=${COMP_WORDS[COMP_CWORD]} values='' word i IFS=$' \t\n'
    [[ ${COMP_WORDS[0]} == *dot-birth-admit ]] && verb='pgpermit admit'
    # bash makes three words of --mode=off.
    [[ $current == = ]] && current=''
    for ((i = 1; i < COMP_CWORD; i++)); do
        word=${COMP_WORDS[i]}
        if [[ -n $values ]]; then
            [[ $word == = ]] || values=''
        elif [[ $word == -* ]]; then
            values=$(_pgpermit_after "$verb $word" || _pgpermit_after "$word")
        elif _pgpermit_after "$verb $word" >/dev/null; then
            verb+=" $word"
        fi
    done

    COMPREPLY=()
    if [[ $values == / ]]; then
        compopt -o default 2>/dev/null
    elif [[ $values != - ]]; then
        for word in ${values:-$(_pgpermit_after "$verb")}; do
            [[ $word == "$current"* ]] && COMPREPLY+=("$word")
        done
    fi
    return 0
}

complete -F _pgpermit pgpermit dot-birth-admit
