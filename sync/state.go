package sync

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"lukechampine.com/blake3"
)

// The state is kept twice, each copy behind its hash, since a damaged one would
// cut the home off from its peers.
var stateFiles = [...]string{"state", "state.copy"}

// state is what a node keeps across restarts.
type state struct {
	Location   []byte              `cbor:"1,keyasint"` // where Seed was made
	Seed       []byte              `cbor:"2,keyasint"` // of the machine's key
	PeerRecord peerRecord          `cbor:"3,keyasint"`
	Ports      map[string]string   `cbor:"4,keyasint"` // what each address with port 0 became
	Offline    bool                `cbor:"5,keyasint"`
	Lazy       map[objects.ID]bool `cbor:"6,keyasint"`
	Invites    []*invite           `cbor:"7,keyasint"`
	Peers      map[peer.ID]*entry  `cbor:"8,keyasint"`
	// Host and Inode are the host's name and the state's directory, when it was last saved.
	Host  string `cbor:"20,keyasint,omitempty"`
	Inode uint64 `cbor:"21,keyasint,omitempty"`
}

// entry is what is kept about another machine.
type entry struct {
	PeerRecord peerRecord                 `cbor:"1,keyasint"`
	Given      []string                   `cbor:"2,keyasint"` // addresses from the user or a ticket
	Added      bool                       `cbor:"3,keyasint"` // by the user
	Removed    bool                       `cbor:"4,keyasint"` // by the user
	Seen       int64                      `cbor:"5,keyasint"` // Unix time, in milliseconds
	Holds      map[objects.ID]refs.Vector `cbor:"6,keyasint"`
	Relay      []string                   `cbor:"7,keyasint"` // this node's addresses by way of it
	// Invited is the view of a ticket that it did not answer for.
	Invited *objects.ID `cbor:"8,keyasint,omitempty"`
	// Whole has an entry for each view in which it may lack content of the records in
	// Holds: the newest records whose content it has too.
	Whole map[objects.ID]refs.Vector `cbor:"9,keyasint,omitempty"`
	// Outdated says that its last greeting offered only format 1.
	Outdated bool `cbor:"10,keyasint,omitempty"`
	// Worked is the IP address that its last direct connection had.
	Worked string `cbor:"11,keyasint,omitempty"`
	// TakesTCP says that it can be called there over TCP, as far as its last connection showed.
	TakesTCP bool `cbor:"15,keyasint,omitempty"`
}

func (e *entry) lastSeen() time.Time {
	if e.Seen == 0 {
		return time.Time{}
	}
	return time.UnixMilli(e.Seen)
}

func decodeState(data []byte) (state, error) {
	const sumSize = 32
	if len(data) < sumSize || blake3.Sum256(data[sumSize:]) != [sumSize]byte(data) {
		return state{}, errors.New("it does not match its checksum")
	}
	return codec.DecodeMessage[state](data[sumSize:])
}

// load reads the saved state. A home that is new, or was copied or moved, gets a new
// machine key.
func (n *Node) load() error {
	var unread error
	for _, name := range stateFiles {
		path := filepath.Join(n.opts.Dir, name)
		data, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil { // the other copy may do, but the peers must not be forgotten for this
			unread = cmp.Or(unread, err)
			continue
		}
		n.state, err = decodeState(data)
		if err == nil {
			unread = nil
			break
		}
		n.state, n.unsaved = state{}, true
		n.opts.Log.Warn("ignoring a damaged file", "path", path, "error", err)
	}
	if unread != nil {
		return unread
	}
	s := &n.state
	if s.Lazy == nil {
		s.Lazy = map[objects.ID]bool{}
	}
	here := disk.Location(n.opts.Dir)
	if s.Host != "" && bytes.Equal(s.Location, disk.LocationOn(s.Host, n.opts.Dir)) {
		s.Location = here // with no machine ID that depends on the host's name, which may change
	}
	if n.cloned() || !bytes.Equal(s.Location, here) || len(s.Seed) != ed25519.SeedSize {
		// Two machines with one key would each take the other's connections, and
		// each honour the same ticket.
		s.Location = here
		s.Seed = make([]byte, ed25519.SeedSize)
		s.PeerRecord = peerRecord{}
		s.Ports = nil
		s.Invites = nil
		_, _ = rand.Read(s.Seed) // never fails
	}
	for id, e := range s.Peers {
		if e != nil {
			n.machines[id] = &machine{id: id, entry: *e}
		}
	}
	var err error
	n.key, err = crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(s.Seed))
	if err == nil {
		n.id, err = peer.IDFromPrivateKey(n.key)
	}
	return err
}

// cloned notes where the state lies now, and reports whether it was copied there from a
// host of another name. That tells apart machines that were made from one image, and so
// share their ID. A host that is only renamed keeps its directory.
func (n *Node) cloned() bool {
	host, inode := n.state.Host, n.state.Inode
	n.notePlace()
	return inode != 0 && inode != n.state.Inode && host != n.state.Host
}

func (n *Node) notePlace() {
	stamp, _ := disk.StampOf(n.opts.Dir) // there is none before the first save
	n.state.Inode = stamp.Inode
	n.state.Host, _ = os.Hostname()
}

func (n *Node) save() error {
	n.state.Peers = map[peer.ID]*entry{}
	for id, m := range n.machines {
		n.noteHolds(m)
		if n.remembers(m) {
			n.state.Peers[id] = &m.entry
		}
	}
	_, err := os.Stat(filepath.Dir(n.opts.Dir))
	if err == nil || n.state.Inode == 0 { // a home that was deleted must not come back in part
		err = os.MkdirAll(n.opts.Dir, 0o700)
	}
	if err == nil {
		n.notePlace()
		n.state.Location = disk.LocationOn(n.state.Host, n.opts.Dir)
	}
	body := codec.Encode(n.state)
	sum := blake3.Sum256(body)
	for _, name := range stateFiles {
		if err == nil {
			err = disk.Replace(filepath.Join(n.opts.Dir, name), append(sum[:], body...))
		}
	}
	n.unsaved = err != nil
	if err != nil {
		return fmt.Errorf("save the list of peers: %w", err)
	}
	return nil
}

// saveOrLog is for changes that nobody waits for. The next tick tries again.
func (n *Node) saveOrLog() {
	if err := n.save(); err != nil {
		n.opts.Log.Warn("cannot save", "error", err)
	}
}
