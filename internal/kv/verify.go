package kv

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/ristretto/v2/z"
)

// verify checks the files in dir before badger sees them. Badger would open its
// tables on goroutines whose panic nobody can recover, and would carry on with
// part of the keys if a table's checksum or the manifest were wrong.
func verify(dir string) error {
	if _, err := os.Stat(filepath.Join(dir, doubtFile)); err == nil {
		return ErrDamaged
	}
	f, err := os.Open(filepath.Join(dir, badger.ManifestFilename))
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	manifest, read, err := badger.ReplayManifestFile(f, 0, badgerOptions(dir))
	if err != nil || read != info.Size() {
		return ErrDamaged
	}
	for id := range manifest.Tables {
		if err := verifyTable(table.NewFilename(id, dir)); err != nil {
			return err
		}
	}
	return nil
}

// verifyTable maps the table by itself, so that its pages do not stay resident.
func verifyTable(path string) (err error) {
	f, err := z.OpenMmapFile(path, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("%w: %v", ErrDamaged, r)
		}
		err = errors.Join(err, z.Munmap(f.Data), f.Fd.Close())
	}()
	t, err := table.OpenTable(f, table.Options{ChkMode: options.NoVerification, Compression: options.None})
	if err != nil {
		return err
	}
	return t.VerifyChecksum()
}

// guard, when deferred, turns badger's panic over a table that was damaged after
// it was opened into an error.
func (d *diskStore) guard(err *error) {
	if recover() != nil {
		d.doubt()
		*err = ErrDamaged
	}
}
