package link

import "syscall"

const receiveFlags = syscall.MSG_CMSG_CLOEXEC
