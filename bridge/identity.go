package bridge

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"os"

	"github.com/panel2mqtt/panel2mqtt/internal/store"
)

const gatewayKey = "gateway"

// gatewayID is the default client id: the same at every start, and different
// on every gateway, since a broker evicts one of two clients that share an id.
//
// It is made of a random seed in the state folder, and of the prefix, which
// tells apart gateways cloned from one SD card. If the seed cannot be stored,
// the host's name and machine id stand in for it.
func gatewayID(memory *store.Store, prefix string) string {
	var seed string
	if !memory.Get(gatewayKey, &seed) {
		seed = rand.Text()
		if memory.Put(gatewayKey, seed, store.Soon); !memory.Flush() {
			host, _ := os.Hostname()
			machine, _ := os.ReadFile("/etc/machine-id")
			sum := sha256.Sum256(append(machine, host...))
			seed = hex.EncodeToString(sum[:])
			memory.Put(gatewayKey, seed, store.Soon)
		}
	}
	sum := sha256.Sum256([]byte(seed + "\x00" + prefix))
	return "panel2mqtt-" + hex.EncodeToString(sum[:6])
}
