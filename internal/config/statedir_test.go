package config

import (
	"os"
	"path/filepath"
	"testing"
)

func TestTheEnvironmentGivesTheDefaultStateDir(t *testing.T) {
	dir, given := t.TempDir(), t.TempDir()
	t.Setenv("PANEL2MQTT_STATE_DIR", given)
	file := filepath.Join(dir, "config.yaml")
	if got, err := StateDir(file); got != given {
		t.Errorf("with no file: got %q, %v", got, err)
	}
	for text, want := range map[string]string{
		"prefix: a":       given,
		"state_dir: mine": filepath.Join(dir, "mine"),
		"[broken":         given,
	} {
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := StateDir(file); got != want {
			t.Errorf("%s: got %q, %v, want %q", text, got, err, want)
		}
	}
}
