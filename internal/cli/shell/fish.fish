# Completion of ivy for fish, as `ivy completion fish` prints it.

function __ivy_complete
    set -l typed (commandline -opc)
    set -l token (commandline -ct)
    set -l current (string unescape -- "$token")
    set -l program (string replace -r '^~/' "$HOME/" -- $typed[1])
    set -e typed[1]
    if string match -qr '(^|/)ivycheck$' -- $program
        set program (string replace -r 'check$' '' -- $program)
        set -p typed check
    end
    command -q $program; or return
    set -l lines (command $program __complete -- $typed "$current" 2>/dev/null </dev/null)
    set -q lines[2]; and printf '%s\n' $lines[1..-2]
    # fish completes files for a command that it does not know.
    test "$lines[-1]" = :files; and complete -C "__ivy_files $token"
end

complete -c ivy -c ivycheck -e
complete -c ivy -c ivycheck -f -a '(__ivy_complete)'
