package hook

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/home"
	"example.org/ivy/refs"
)

// EnvRun is the variable by which a command is known to come from a hook.
const EnvRun = "IVY_HOOK_ID"

type callerKey struct{}

// Attribute returns the context for a command whose [EnvRun] is id. What the command writes
// or finds then does not set that hook off.
func (s *Set) Attribute(ctx context.Context, id string) context.Context {
	for _, h := range s.hooks() {
		if h.id() == id {
			return home.WithRecorder(context.WithValue(ctx, callerKey{}, h), h.markOwn)
		}
	}
	return ctx
}

func (h *hook) id() string { return filepath.Base(h.dir) }

func (h *hook) ownFile(tip refs.Tip) string {
	return filepath.Join(h.dir, ownDir, fmt.Sprintf("%s-%d-%s", tip.Log.ID, tip.Seq, tip.Record))
}

// markOwn is durable before the record is, so that no crash leaves the record unmarked.
func (h *hook) markOwn(tip refs.Tip) error {
	if h.spec.On == Fault {
		return nil
	}
	if err := os.WriteFile(h.ownFile(tip), nil, 0o600); err != nil {
		return err
	}
	return disk.SyncDir(filepath.Join(h.dir, ownDir))
}

func (h *hook) isOwn(tip refs.Tip) bool {
	_, err := os.Lstat(h.ownFile(tip))
	return err == nil
}

// forgetOwn removes the marks of records that will not be read again.
func (h *hook) forgetOwn(read refs.Vector) {
	passed := map[string]uint64{}
	for _, tip := range read {
		if tip.Log.Member == h.set.home.Key() {
			passed[tip.Log.ID.String()] = tip.Seq
		}
	}
	marks, _ := os.ReadDir(filepath.Join(h.dir, ownDir)) // the next change tries again
	for _, mark := range marks {
		log, rest, _ := strings.Cut(mark.Name(), "-")
		number, _, _ := strings.Cut(rest, "-")
		if seq, _ := strconv.ParseUint(number, 10, 64); seq <= passed[log] {
			_ = os.Remove(filepath.Join(h.dir, ownDir, mark.Name()))
		}
	}
}
