# Completion of ivy for bash, as `ivy completion bash` prints it.

_ivy() {
	local program=${1/#\~\//$HOME/} line=${COMP_LINE:0:COMP_POINT} answer
	COMPREPLY=()
	if [[ $3 == *[\<\>] ]]; then
		compopt -o default 2>/dev/null
		return 0
	fi
	if [[ ${1##*/} == ivycheck ]]; then
		program=${program%check} line="ivy check ${line#*ivycheck }"
	fi
	# ivy splits the line and quotes the answers, so nothing here needs eval.
	while IFS= read -r answer; do
		COMPREPLY+=("$answer")
	done < <("$program" __complete --bash "$line" "$2" 2>/dev/null </dev/null)
	((${#COMPREPLY[@]})) || return 0
	local last=$((${#COMPREPLY[@]} - 1))
	[[ ${COMPREPLY[last]} == :files ]] && compopt -o default 2>/dev/null
	unset "COMPREPLY[$last]"
	[[ ${COMPREPLY[0]-} == *[/@] ]] && compopt -o nospace 2>/dev/null
	return 0
}

complete -F _ivy ivy ivycheck
