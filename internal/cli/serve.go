package cli

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/ucdn/ucdn/internal/daemon"
)

func newServeCommand() *cobra.Command {
	options := daemon.Options{OwnsProcess: true}
	cmd := &cobra.Command{
		Use:   "serve --config FILE",
		Short: "Run the router",
		Long:  "Run the router. It reloads on SIGHUP and when a file that it reads changes, and drains on SIGTERM.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			hangups := make(chan os.Signal, 1)
			signal.Notify(hangups, syscall.SIGHUP)
			options.Reload = hangups
			return daemon.Run(cmd.Context(), options)
		},
	}
	addConfigFlag(cmd, &options.ConfigPath)
	cobra.CheckErr(cmd.MarkFlagRequired("config"))
	cmd.Flags().BoolVar(&options.Takeover, "takeover", false, "replace the router that runs on the same state-dir, without losing a query")
	return cmd
}
