//go:build !linux

package backlog

import "os"

func syncData(file *os.File) error { return file.Sync() }
