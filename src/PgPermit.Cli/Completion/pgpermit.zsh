#compdef pgpermit dot-birth-admit
# Print it anew after an upgrade: pgpermit completion zsh

# What may follow a command or an option. "-" is any value, and "/" is a file.
_pgpermit_after() {
    case $1 in
        # TABLE
        *) return 1 ;;
    esac
}

_pgpermit() {
    local verb=pgpermit values='' word
    [[ $words[1] == *dot-birth-admit ]] && verb='pgpermit admit'
    for word in "${(@)words[2,CURRENT-1]}"; do
        if [[ -n $values ]]; then
            values=''
        elif [[ $word == -* ]]; then
            values=$(_pgpermit_after "$verb $word" || _pgpermit_after "$word")
        elif _pgpermit_after "$verb $word" >/dev/null; then
            verb+=" $word"
        fi
    done

    case $values in
        /) _files ;;
        -) _message value ;;
        *) compadd -- ${=values:-$(_pgpermit_after "$verb")} ;;
    esac
}

# As a file in $fpath, this script is the function's body. Sourced, it has to register the function.
if [[ $funcstack[1] == _pgpermit ]]; then
    _pgpermit "$@"
else
    compdef _pgpermit pgpermit dot-birth-admit
fi
