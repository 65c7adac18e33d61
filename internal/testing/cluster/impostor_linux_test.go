package cluster

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"example.org/ivy/internal/codec"
	"example.org/ivy/objects"
	"github.com/fxamacker/cbor/v2"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
)

// An impostor is the test binary, run in a namespace of the lab. It speaks the
// protocol as docs/storage-protocol.md has it, and shares no code with a real node.

const (
	roleVariable = "IVY_CLUSTER_ROLE"
	protocol     = "/ivy/storage/1"
)

type peerRecord struct {
	Name  string   `cbor:"1,keyasint"`
	Addrs [][]byte `cbor:"3,keyasint"`
}

type request struct {
	Hello *peerRecord       `cbor:"1,keyasint,omitempty"`
	Ask   []cbor.RawMessage `cbor:"2,keyasint,omitempty"`
	Get   []objects.ID      `cbor:"5,keyasint,omitempty"`
	Query *struct {
		Blocks []objects.ID `cbor:"1,keyasint"`
	} `cbor:"6,keyasint,omitempty"`
}

type inventory struct {
	Priorities []byte   `cbor:"1,keyasint"`
	Proofs     [][]byte `cbor:"2,keyasint"`
}

type reply struct {
	PeerRecord peerRecord `cbor:"2,keyasint"`
	Statuses   []byte     `cbor:"3,keyasint"`
	Blocks     [][]byte   `cbor:"5,keyasint"`
	Inventory  inventory  `cbor:"6,keyasint"`
	Anchor     bool       `cbor:"8,keyasint"`
}

// impostor starts one, has it greet every storage node, and returns its address.
func (c *cluster) impostor(role string) string {
	h := c.Host(role).Behind(c.router)
	args := []string{h.Addr}
	for _, n := range c.nodes {
		args = append(args, n.addr)
	}
	self, err := os.Executable()
	cmd := exec.Command(self, args...)
	cmd.Env = []string{roleVariable + "=" + role}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	out, _ := cmd.StdoutPipe() // nothing else has set it
	if err != nil || h.Do(cmd.Start) != nil {
		c.t.Fatalf("cannot start the %s: %v", role, err)
	}
	c.t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended
		_ = cmd.Wait()
	})
	addr, err := bufio.NewReader(out).ReadString('\n')
	if err != nil || !strings.HasPrefix(addr, "/ip4/") {
		c.t.Fatalf("the %s did not start: %s%v", role, addr, err)
	}
	return strings.TrimSpace(addr)
}

func send[T request | reply](w io.Writer, m T) {
	body := codec.Encode(m)
	_, _ = w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)) // the other side may be gone
}

// impersonate answers greetings, so that it looks present. To all else the silent
// node says nothing, and the liar that it holds everything.
func impersonate(role string, args []string) int {
	h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/"+args[0]+"/tcp/4001"), libp2p.Transport(tcp.NewTCPTransport),
		libp2p.Security(libp2ptls.ID, libp2ptls.New), libp2p.DisableRelay())
	if err != nil {
		fmt.Println(err)
		return 1
	}
	mine := peerRecord{Name: role, Addrs: [][]byte{h.Addrs()[0].Bytes()}}
	h.SetStreamHandler(protocol, func(s network.Stream) {
		defer s.Close()
		var size uint32
		_ = binary.Read(s, binary.BigEndian, &size) // then the body is empty
		body, _ := io.ReadAll(io.LimitReader(s, int64(size)))
		req, _ := codec.DecodeMessage[request](body)
		if role == "silent" && req.Hello == nil {
			_, _ = io.Copy(io.Discard, s)
			return
		}
		const promised, ordinary = 4, 3
		r := reply{PeerRecord: mine, Anchor: true}
		for range max(len(req.Ask), 1) {
			r.Statuses = append(r.Statuses, promised)
		}
		for _, id := range req.Get {
			forged, _ := objects.Unsealed(objects.KindChunk, nil, id[:])
			r.Blocks = append(r.Blocks, forged.Bytes())
		}
		for i := 0; req.Query != nil && i < len(req.Query.Blocks); i++ {
			r.Inventory.Priorities = append(r.Inventory.Priorities, ordinary)
			r.Inventory.Proofs = append(r.Inventory.Proofs, make([]byte, 16))
		}
		send(s, r)
	})
	for _, addr := range args[1:] {
		info, err := peer.AddrInfoFromString(addr)
		if err == nil {
			err = h.Connect(context.Background(), *info)
		}
		var s network.Stream
		if err == nil {
			s, err = h.NewStream(context.Background(), info.ID, protocol)
		}
		if err != nil {
			fmt.Println(err)
			return 1
		}
		send(s, request{Hello: &mine})
		_, _ = io.Copy(io.Discard, s)
	}
	fmt.Printf("%s/p2p/%s\n", h.Addrs()[0], h.ID())
	select {}
}
