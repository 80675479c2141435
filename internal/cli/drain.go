package cli

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/ucdn/ucdn/internal/admin"
)

func newDrainCommand() *cobra.Command {
	var router adminFlags
	var length positiveDuration
	var undo bool
	cmd := &cobra.Command{
		Use:   "drain NAME",
		Short: "Stop sending new viewers to a dCDN",
		Long: `Takes a dCDN out of rotation on a running router, and on its whole fleet. Its
viewers go to the next dCDN or the fallback. The drain is logged, and with a
state-dir it survives a restart. It needs the admin token.`,
		Example: "  ucdn drain alpha --for 30m --config ucdn.yaml\n  ucdn drain alpha --undo --config ucdn.yaml",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			client, err := router.client()
			if err != nil {
				return err
			}
			var result admin.DrainResult
			if undo {
				result, err = client.Undrain(cmd.Context(), args[0])
			} else {
				result, err = client.Drain(cmd.Context(), args[0], time.Duration(length))
			}
			if err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), result)
			if result.Warning != "" {
				printWarnings(cmd, []string{result.Warning})
			}
			return nil
		},
	}
	router.addTo(cmd)
	cmd.Flags().Var(&length, "for", "end the drain after `DURATION`, such as 30m (default: until undone)")
	cmd.Flags().BoolVar(&undo, "undo", false, "end the drain now")
	cmd.MarkFlagsMutuallyExclusive("for", "undo")
	return cmd
}

// positiveDuration is a flag whose absence means for ever, which "--for 0s" must not.
type positiveDuration time.Duration

func (d *positiveDuration) Set(text string) error {
	parsed, err := time.ParseDuration(text)
	if err != nil || parsed <= 0 {
		return errors.New("expected a duration above zero, such as 30s, 45m or 2h")
	}
	*d = positiveDuration(parsed)
	return nil
}

func (d *positiveDuration) String() string {
	if *d == 0 {
		return ""
	}
	return time.Duration(*d).String()
}

func (*positiveDuration) Type() string { return "duration" }
