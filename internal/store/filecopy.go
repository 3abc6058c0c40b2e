package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	bolt "go.etcd.io/bbolt"
)

// keepCopy saves the store as PATH.formatN, for going back to the version that
// wrote it. Failing to is no reason to refuse a commit: a controller may be
// allowed to write its store and nothing beside it.
func (f *file) keepCopy(format uint64) {
	path := fmt.Sprint(f.db.Path(), ".format", format)
	if err := f.copyTo(path); err != nil {
		f.logger.Warn("cannot keep a copy of the store in its old format", "copy", path, "error", withoutPath(err),
			"effect", "going back to the older version needs a backup")
		return
	}
	f.logger.Info("kept a copy of the store in its old format", "copy", path)
}

// copyTo writes under another name, so that a crash never leaves half a copy at
// path. It replaces the copy from an earlier upgrade that was rolled back.
func (f *file) copyTo(path string) error {
	dir := filepath.Dir(path)
	temp, err := os.CreateTemp(dir, "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	err = f.db.View(func(tx *bolt.Tx) error {
		_, err := tx.WriteTo(temp)
		return err
	})
	if err := errors.Join(err, temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if err := os.Rename(temp.Name(), path); err != nil {
		return err
	}
	return syncFolder(dir)
}
