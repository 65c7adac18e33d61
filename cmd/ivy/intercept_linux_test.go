package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// diskCalls take a descriptor first, except msync.
var diskCalls = map[int32]string{
	unix.SYS_WRITE: "write", unix.SYS_PWRITE64: "pwrite", unix.SYS_FTRUNCATE: "ftruncate",
	unix.SYS_FSYNC: "fsync", unix.SYS_FDATASYNC: "fdatasync", unix.SYS_MSYNC: "msync",
}

const interceptVariable = "IVY_TEST_INTERCEPT"

// With interceptVariable set, the test binary hands its parent a seccomp listener
// for diskCalls, and becomes a shell.
func init() {
	if os.Getenv(interceptVariable) == "" {
		return
	}
	runtime.LockOSThread()
	filter := []unix.SockFilter{{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}}
	for call := range diskCalls {
		filter = append(filter, unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ, K: uint32(call), Jf: 1},
			unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_USER_NOTIF})
	}
	filter = append(filter, unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW})
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
	listener, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		panic(errno)
	}
	if unix.Sendmsg(3, []byte{0}, unix.UnixRights(int(listener)), nil, 0) == nil && unix.Close(3) == nil {
		_ = syscall.Exec("/bin/sh", append([]string{"sh", "-c"}, os.Args[1:]...), os.Environ()) // else it exits below
	}
	os.Exit(1)
}

// diskCall is a system call that waits for its verdict.
type diskCall struct {
	thread     int
	name, file string
}

// intercept runs a shell script, and returns its output once all that it started has
// ended. Calls on files in m's home go ahead only if allow says so, and else get EIO.
func (m machine) intercept(allow func(diskCall) bool, script string, args ...string) string {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	m.ok(err)
	defer unix.Close(pair[0])
	var out strings.Builder
	theirs := os.NewFile(uintptr(pair[1]), "listener")
	cmd := exec.Command("/proc/self/exe", append([]string{script, "sh"}, args...)...)
	cmd.Env, cmd.Stdout, cmd.ExtraFiles = append(m.shellEnv(), interceptVariable+"=1"), &out, []*os.File{theirs}
	m.ok(cmp.Or(cmd.Start(), theirs.Close()))
	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := unix.Recvmsg(pair[0], make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC)
	m.ok(err)
	messages, err := unix.ParseSocketControlMessage(control[:n])
	m.ok(err)
	if len(messages) != 1 {
		m.t.Fatal("seccomp gave no listener")
	}
	fds, err := unix.ParseUnixRights(&messages[0])
	m.ok(err)
	defer unix.Close(fds[0])
	done := make(chan error, 1)
	go func() { done <- cmd.Wait() }()
	for m.judge(fds[0], allow) {
	}
	<-done // the script says itself what succeeded
	return out.String()
}

// judge answers one call, and reports whether there may be more.
func (m machine) judge(listener int, allow func(diskCall) bool) bool {
	ready := []unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}
	if n, err := unix.Poll(ready, 120_000); err != nil {
		return true
	} else if n == 0 {
		m.t.Fatal("the script hangs")
	} else if ready[0].Revents&unix.POLLIN == 0 {
		return ready[0].Revents&unix.POLLHUP == 0
	}
	var request struct {
		id            uint64
		thread, _     uint32
		call, _, _, _ int32
		args          [6]uint64
	}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(listener), unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return true // the caller got a signal
	}
	call := diskCall{int(request.thread), diskCalls[request.call], m.home}
	if request.call != unix.SYS_MSYNC {
		call.file, _ = os.Readlink(fmt.Sprintf("/proc/%d/fd/%d", request.thread, request.args[0]))
	}
	answer := struct {
		id, _ uint64
		errno int32
		flags uint32
	}{id: request.id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE}
	if strings.HasPrefix(call.file, m.home) && !allow(call) {
		answer.errno = -int32(unix.EIO)
		answer.flags = 0
	}
	// This fails only if the caller was killed.
	_, _, _ = unix.Syscall(unix.SYS_IOCTL, uintptr(listener), unix.SECCOMP_IOCTL_NOTIF_SEND, uintptr(unsafe.Pointer(&answer)))
	return true
}
