package link

// Words returns the first two words of a command line that name its command, wherever the
// flags that every command takes stand.
func Words(args []string) (words [2]string) {
	for i, n := 0, 0; i < len(args) && n < len(words); i++ {
		switch arg := args[i]; {
		case arg == "--view" || arg == "--timeout":
			i++ // the next is its value
		case arg == "" || arg[0] != '-':
			words[n] = arg
			n++
		}
	}
	return words
}

// ControlsDaemon reports whether a command line must work when the daemon does not answer.
func ControlsDaemon(args []string) bool {
	words := Words(args)
	return words[0] == "daemon" && (words[1] == "run" || words[1] == "stop")
}
