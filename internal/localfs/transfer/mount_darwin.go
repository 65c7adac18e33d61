package transfer

func mountID(int, string) (id MountID, known bool) { return 0, false }
