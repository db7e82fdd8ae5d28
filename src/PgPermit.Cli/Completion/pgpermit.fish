# fish completion for pgpermit and dot-birth-admit. Print it anew after an upgrade: pgpermit completion fish

# What may follow a command or an option. "-" is any value, and "/" is a file.
function __pgpermit_after
    switch $argv[1]
        # TABLE
        case '*'; return 1
    end
end

function __pgpermit_complete
    set -l words (commandline -opc)
    set -l verb pgpermit
    set -l values ''
    string match -q -- '*dot-birth-admit' $words[1]; and set verb 'pgpermit admit'
    set -e words[1]
    for word in $words
        if test -n "$values"
            set values ''
        else if string match -q -- '-*' $word
            set values (__pgpermit_after "$verb $word"; or __pgpermit_after $word)
        else if __pgpermit_after "$verb $word" >/dev/null
            set verb "$verb $word"
        end
    end

    if test "$values" = /
        __fish_complete_path (commandline -ct)
    else if test -z "$values"
        string split -- ' ' (__pgpermit_after $verb)
    else if test "$values" != -
        string split -- ' ' $values
    end
end

complete -c pgpermit -f -a '(__pgpermit_complete)'
complete -c dot-birth-admit -f -a '(__pgpermit_complete)'
