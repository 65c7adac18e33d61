package sync

import (
	"bytes"
	"io"
	"net"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/sec"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"

	"example.org/ivy/internal/testing/must"
)

// patientPipe takes a write only as it is read, and never gives up.
type patientPipe struct{ net.Conn }

func (patientPipe) SetWriteDeadline(time.Time) error { return nil }

func corkedPair(t *testing.T) (ours, theirs sec.SecureConn) {
	transport := func() *corkedTLS {
		key, _, err := crypto.GenerateEd25519Key(nil)
		must.Succeed(t, err)
		return must.Get(newCorkedTLS(libp2ptls.ID, key, nil))
	}
	near, far := net.Pipe()
	t.Cleanup(func() { must.Succeed(t, far.Close()) })
	accepted, server := make(chan sec.SecureConn), transport()
	go func() { accepted <- must.Get(server.SecureInbound(t.Context(), far, "")) }()
	ours = must.Get(transport().SecureOutbound(t.Context(), patientPipe{near}, ""))
	return ours, <-accepted
}

func TestCloseEndsALargeWriteThatNobodyReads(t *testing.T) {
	ours, theirs := corkedPair(t)
	data, failed := random(1, 60*tlsRecord), make(chan error)
	go func() {
		_, err := ours.Write(data)
		failed <- err
	}()
	got := make([]byte, 3*tlsRecord)
	must.Get(io.ReadFull(theirs, got))
	if !bytes.Equal(got, data[:len(got)]) {
		t.Error("wrong bytes")
	}
	_ = ours.Close() // it fails, as the farewell cannot be sent
	if <-failed == nil {
		t.Error("a write that was cut off reports success")
	}
}
