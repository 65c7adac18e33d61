package fsck

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Forks returns the logs that have forked since a member last fixed them.
func Forks(s *tree.State) ([]refs.Log, error) { return openForks(s.Folded()) }

// forkKey names the shared value that counts the branches of a log which were dealt
// with. Their tips would not do: a copy of a home writes on until it hears of the other.
func forkKey(log refs.Log) string { return fmt.Sprintf("fork/%x/%s", log.Member[:], log.ID) }

// openForks returns the logs that have more branches than any fix has noted.
func openForks(s *fold.State) (logs []refs.Log, err error) {
	tips := s.Tips()
	for _, tip := range tips {
		branches := tips.Of(tip.Log)
		if len(branches) < 2 || branches[0] != tip {
			continue
		}
		noted, err := s.Values(record.Repairs, forkKey(tip.Log))
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(noted, func(v fold.Value) bool {
			n, _ := binary.Uvarint(v.Data)
			return n >= uint64(len(branches))
		}) {
			logs = append(logs, tip.Log)
		}
	}
	return logs, nil
}

func (p *pass) checkForks(context.Context) error {
	if p.state == nil {
		return nil
	}
	logs, err := openForks(p.state)
	for _, log := range logs {
		var apart []refs.Tip
		for tip := range p.logs.walked {
			if tip.Log == log && tip.Seq > p.logs.forked[log] {
				apart = append(apart, tip)
			}
		}
		p.addFixable(Finding{
			Kind: Fork, Paths: p.pathsChangedBy(apart), subject: forkKey(log),
			Detail: fmt.Sprintf("the log of %s has forked, as when a home is copied or restored; every branch counts", p.name(log.Member)),
			Repair: "note the fork in the fix log; each copy of that home goes on in a log of its own",
		})
	}
	return err
}

// noteForks marks the open forks as dealt with.
func noteForks(tx *tree.Txn) error {
	logs, err := openForks(tx.Folded())
	for _, log := range logs {
		if err := tx.Set(record.Repairs, forkKey(log), binary.AppendUvarint(nil, uint64(len(tx.Tips().Of(log))))); err != nil {
			return err
		}
	}
	return err
}
