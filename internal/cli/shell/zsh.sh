#compdef ivy ivycheck
# Completion of ivy for zsh, as `ivy completion zsh` prints it.

_ivy() {
	local program=${words[1]/#\~\//$HOME/} line name result=1
	local -a typed=("${(@Q)words[2,CURRENT-1]}") lines whole open
	if [[ ${program:t} == ivycheck ]]; then
		program=${program%check} typed=(check "${typed[@]}")
	fi
	local current=${(Q)PREFIX}
	[[ $compstate[quote] == \' ]] && current=$PREFIX
	lines=("${(@f)$($program __complete -- "${typed[@]}" "$current" 2>/dev/null </dev/null)}")
	for line in "${(@)lines[1,-2]}"; do
		name=${line%%$'\t'*}
		if [[ $name == *[/@] ]]; then
			open+=("$name")
		elif [[ $name == "$line" ]]; then
			compadd -- "$name" && result=0
		else
			whole+=("${${name//\\/\\\\}//:/\\:}:${line#*$'\t'}")
		fi
	done
	compadd -S '' -a open && result=0
	_describe -V ivy whole && result=0
	if [[ $lines[-1] == :files ]]; then
		compset -P '--[^=]#='
		_files && result=0
	fi
	return result
}

if [[ $funcstack[1] == _ivy ]]; then
	_ivy "$@"
else
	compdef _ivy ivy ivycheck
fi
