package durable

import (
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestWriteFileKeepsTheModeAndStaysInItsFolder(t *testing.T) {
	dir, elsewhere, longAgo := t.TempDir(), t.TempDir(), time.Unix(1e9, 0)
	t.Setenv("TMPDIR", elsewhere)
	path := filepath.Join(dir, "users.acl")
	for _, err := range []error{
		os.Chtimes(elsewhere, longAgo, longAgo),
		WriteFile(path, []byte("old"), 0o600),
		os.Chmod(path, 0o640),
		WriteFile(path, []byte("new"), 0o600),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	text, _ := os.ReadFile(path)
	files, _ := os.ReadDir(dir)
	if info, _ := os.Stat(path); string(text) != "new" || info.Mode() != 0o640 || len(files) != 1 {
		t.Errorf("the file holds %q with mode %v, among %v", text, info.Mode(), files)
	}
	if info, _ := os.Stat(elsewhere); !info.ModTime().Equal(longAgo) {
		t.Error("something was written to TMPDIR")
	}
}
