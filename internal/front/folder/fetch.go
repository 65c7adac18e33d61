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
	err := parallel(u.ctx, len(files), func(i int) (err error) {
		temps[i], err = u.stage(session, files[i], len(files) <= fewSyncs)
		if err != nil {
			u.skip(files[i], err)
		}
		return nil
	})
	if err == nil && len(files) > fewSyncs {
		err = u.syncDisks()
	}
	for i, it := range files {
		if temps[i] != "" {
			u.try(it, func(d transfer.Dir) error {
				failure := err
				if failure == nil {
					failure = u.place(d, temps[i], it)
				}
				if failure != nil {
					_ = d.Remove(temps[i], false) // else a later scan does
				}
				return failure
			})
		}
	}
	u.noteFetches(files)
	return err
}

// stage waits for peers only until they first fail it.
func (u *puller) stage(files *transfer.Session, it *item, sync bool) (string, error) {
	d, err := u.open(it.path.Dir())
	if err != nil {
		return "", err
	}
	defer d.Close()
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
