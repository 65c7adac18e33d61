package folder

import (
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

func (u *puller) fetch(files []*item) error {
	for _, it := range files {
		if !u.touched[it.path.Dir()] {
			u.try(it, func(transfer.Dir) error { return nil })
		}
	}
	reader := u.view.Reader(u.ctx, 0)
	defer reader.Close()
	for _, it := range files {
		reader.Expect(it.shared.Content, 0, it.shared.Content.Size)
	}
	session, temps := &transfer.Session{Vault: reader.Vault}, make([]string, len(files))
	defer u.sweep(files, temps)
	runs := runsOf(files, func(it *item) int64 { return it.shared.Content.Size })
	err := u.inRuns(files, runs, func(d transfer.Dir, i int) (err error) {
		temps[i], err = u.stage(session, d, files[i], len(files) <= fewSyncs)
		if err != nil {
			u.skip(files[i], err)
		}
		return nil
	})
	if err == nil && len(files) > fewSyncs {
		err = u.commitAll() // which also covers the names of the batch before
	}
	for _, r := range runs {
		u.placeRun(files[r.from:r.to], temps[r.from:r.to], err)
	}
	u.noteFetches(files)
	return err
}

// placeRun gives the staged files of one directory their names or, after a failure, removes them.
func (u *puller) placeRun(files []*item, temps []string, failure error) {
	d, err := u.openWritable(files[0].path.Dir())
	if err == nil {
		defer d.Close()
	}
	for i, it := range files {
		switch {
		case temps[i] == "":
		case err != nil:
			u.settle(it, d, err)
		default:
			outcome := failure
			if outcome == nil {
				outcome = u.place(d, temps[i], it)
			}
			if outcome != nil {
				_ = d.Remove(temps[i], false) // else a later scan does
			}
			u.settle(it, d, outcome)
		}
	}
}

// stage waits for peers only until they first fail it.
func (u *puller) stage(files *transfer.Session, d transfer.Dir, it *item, sync bool) (string, error) {
	if it.local.Type == tree.File && d.InUse(it.name()) {
		return "", transfer.ErrInUse
	}
	v := it.shared
	if err := d.CheckFit(it.name(), v.Type); err != nil {
		return "", err
	}
	if u.unreachable.Load() {
		files = &transfer.Session{Vault: files.Vault.WithFetch(nil)}
	}
	temp, err := files.StageContent(u.ctx, d, it.name(), transfer.Info{Type: v.Type, Mode: it.diskMode(), Mtime: v.Mtime}, v.Content, v.Target)
	if err == nil && sync {
		err = d.Sync(temp)
		if err != nil {
			_ = d.Remove(temp, false) // else a later scan does
		}
	}
	if err != nil {
		u.unreachable.CompareAndSwap(false, fault.KindOf(err) == fault.Unreachable)
		return "", err
	}
	u.staging.add(d, temp)
	return temp, nil
}

func (u *puller) place(d transfer.Dir, temp string, it *item) error {
	staged, err := d.StatAccess(temp)
	if err == nil && it.local.exists() {
		err = d.ReplaceIdle(temp, it.name(), it.info)
	} else if err == nil {
		err = d.Rename(temp, it.name(), false)
	}
	if err != nil {
		return err
	}
	// All but the ctime is as it was staged, so that a write right after the rename shows.
	if now, err := d.Stat(it.name()); err == nil {
		staged.Ctime = now.Ctime
	}
	staged.Racy = staged.Blurred()
	it.info = staged
	it.local = it.localVersion()
	it.local.Content, it.local.Target = it.shared.Content, it.shared.Target
	u.note(it)
	return nil
}
