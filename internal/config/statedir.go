package config

import (
	"path/filepath"

	"github.com/panel2mqtt/panel2mqtt/devices/all"
	"github.com/panel2mqtt/panel2mqtt/internal/yamlfile"
)

// StateDir finds a file's state folder, even if the file has other faults.
func StateDir(file string) (string, error) {
	data, err := yamlfile.Read(file)
	if err != nil {
		return "", err
	}
	absolute, err := filepath.Abs(file)
	if err != nil {
		return "", err
	}
	partial := &Config{File: absolute}
	_, err = yamlfile.Decode(file, data, func(doc *yamlfile.Doc) *Config {
		(&reader{doc: doc, file: file, types: all.Types(), config: partial, taken: map[claim]int{}}).readTop()
		return partial
	})
	if partial.StateDir == "" {
		return "", err
	}
	return partial.StateDir, nil
}
