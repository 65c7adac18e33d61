package folder

import (
	"bytes"
	"path/filepath"

	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/textfile"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

const (
	// privateRules, in the state directory, are rules that no other member can change.
	privateRules = "ignore"
	maxRulesSize = 1 << 20
)

// loadRules adds the rules of dir. Until its ignore file has first arrived, the
// view's counts: otherwise a new folder would share all that the others leave out.
func (p *pass) loadRules(dir *item, local *transfer.Dir, rules *ignore.Rules) (*ignore.Rules, error) {
	rel := string(dir.path[1:])
	if local != nil {
		if info, err := local.Stat(ignore.FileName); err == nil {
			loaded, err := rules.Load(rel, filepath.Join(local.Path, ignore.FileName))
			if err == nil || !p.viewStandsIn(dir, info) {
				return loaded, err
			}
		}
	}
	if !dir.entry.IsDir() {
		return rules, nil
	}
	e, err := p.state.Child(dir.entry, ignore.FileName)
	if err != nil || e.Type != tree.File || e.Size > maxRulesSize || p.private.Match(string(dir.path.Join(ignore.FileName)[1:]), false) {
		return rules, err
	}
	c, err := p.state.Content(p.ctx, e)
	if err != nil {
		return nil, err
	}
	var raw bytes.Buffer
	if err := p.files.Vault.Stream(p.ctx, c, 0, c.Size, objects.Dense(&raw)); err != nil {
		return nil, err
	}
	text, err := textfile.Decode(raw.Bytes())
	return rules.With(rel, text), err
}

// viewStandsIn reports whether an ignore file that cannot be read is as it was synced, and
// the view has a usable one or none. Else it would keep its own repair from arriving.
func (p *pass) viewStandsIn(dir *item, local transfer.Info) bool {
	r, err := p.ledger.get(dir.dir, ignore.FileName)
	if err != nil || !dir.entry.IsDir() || r.Inode != local.Serial() || r.Ctime != local.Ctime {
		return false
	}
	e, err := p.state.Child(dir.entry, ignore.FileName)
	return err == nil && (!e.Exists() || e.Type == tree.File && e.Size <= maxRulesSize)
}

// ignores reports whether the rules leave an item out. It goes by the type on the disk,
// and by the view's if the disk lacks the name.
func (p *pass) ignores(it *item, rel string, rules *ignore.Rules) bool {
	isDir := it.info.Type == tree.Dir
	if it.info.Type == 0 {
		isDir = it.entry.IsDir() || !it.entry.Exists() && it.wasLocal.isDir()
	}
	return p.private.Match(rel, isDir) || rules.Match(rel, isDir)
}
