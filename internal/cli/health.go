package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/panel2mqtt/panel2mqtt/internal/config"
	"github.com/panel2mqtt/panel2mqtt/internal/health"
)

func newHealth() *cobra.Command {
	command := &cobra.Command{
		Use:   "health",
		Short: "Ask the running bridge whether it is stuck",
		Long: "Exit with 0 if the bridge of this configuration is running and not stuck.\n" +
			"A device or a broker that is away does not make it unhealthy.",
		Example: "  panel2mqtt health -c /etc/panel2mqtt/config.yaml",
		Args:    cobra.NoArgs,
	}
	file := configFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		// A bridge runs on when its file has been given a fault, and its
		// secrets may not be in this environment: only state_dir matters here.
		stateDir, err := config.StateDir(*file)
		if err != nil {
			return err
		}
		if err := health.Ask(stateDir); err != nil {
			return err
		}
		_, err = fmt.Fprintln(command.OutOrStdout(), "healthy")
		return err
	}
	return command
}
