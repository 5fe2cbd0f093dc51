// Panel2mqtt bridges industrial serial panels to MQTT.
//
// Try `panel2mqtt demo`, and see README.md for the rest.
package main

import (
	_ "embed"
	"os"
	_ "time/tzdata" // gateways and scratch images have no zone files

	"github.com/panel2mqtt/panel2mqtt/internal/cli"
)

//go:embed config.yaml
var sampleConfig []byte

func main() { os.Exit(cli.Main(os.Args[1:], sampleConfig)) }
