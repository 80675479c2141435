package cli

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/ucdn/ucdn/internal/demo"
)

func newDemoCommand() *cobra.Command {
	var length positiveDuration
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run the router with simulated dCDNs and viewers",
		Long: `Runs the router with three simulated dCDNs and their viewers, shows the traffic
moving, and prints commands to try and the console's address. It stays on
loopback, needs no file or privilege, and takes other ports if its own are busy.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return demo.Run(cmd.Context(), time.Duration(length), cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	cmd.Flags().Var(&length, "for", "stop after `DURATION`, such as 30s (default: until interrupted)")
	return cmd
}
