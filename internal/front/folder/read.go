package folder

import (
	"cmp"
	"slices"
	"time"

	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

// A large file is not read while it is still being written.
const (
	largeFile   = 4 << 20
	quietFile   = 400 * time.Millisecond
	maxPostpone = 30 * time.Second // after which it is tried all the same
)

// postpone leaves the large files that are being written for a later pass.
func (p *pass) postpone() {
	growing := map[tree.Path]time.Time{}
	for _, it := range p.items {
		if !it.unread || it.failed || it.info.Size <= largeFile || time.Since(time.Unix(0, it.info.Ctime)).Abs() > quietFile {
			continue
		}
		if since := cmp.Or(p.growing[it.path], time.Now()); time.Since(since) < maxPostpone {
			growing[it.path] = since
			it.failed = true
			p.later(it.path)
		}
	}
	p.growing = growing
}

// read stores the contents of the files that may have changed.
func (p *pass) read() error {
	if !p.urgent {
		p.postpone()
	}
	unread := slices.DeleteFunc(slices.Clone(p.items), func(it *item) bool { return !it.unread || it.failed })
	for _, it := range p.items {
		p.followRecut(it)
	}
	runs := runsOf(unread, func(it *item) int64 { return it.info.Size })
	return p.inRuns(unread, runs, func(d transfer.Dir, i int) error {
		it := unread[i]
		p.files.Vault.Learn(it.wasLocal.Content)
		c, info, err := p.files.StoreFile(p.ctx, d, it.name())
		if it.shutAsSynced(err) {
			it.local, it.unread = it.row.Local, false
			return nil
		}
		if transfer.IsLocal(err) {
			p.skip(it, err)
			return nil
		}
		it.info, it.inode, it.unread = info, info.Serial(), false
		it.local = it.localVersion()
		it.local.Content = p.knownAs(it, c)
		return err
	})
}
