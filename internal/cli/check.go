package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ucdn/ucdn/internal/check"
)

func newCheckCommand() *cobra.Command {
	var configPath string
	cmd := &cobra.Command{
		Use:   "check (--config FILE | FILE...)",
		Short: "Validate a config and all that it names, or single files",
		Long: `With --config, load everything as serve would, fetch each advertisement once, and report
coverage, overlaps, limits, and what each dCDN lacks for each service.

Otherwise check each FILE alone: an advertisement, named footprints, an ALTO network map,
metadata, processing stages, a geofeed or a MaxMind database.`,
		RunE: func(cmd *cobra.Command, files []string) error {
			if configPath == "" && len(files) == 0 {
				return usagef("give --config FILE, or the files to check")
			}
			var failures []error
			show := func(result check.Result) {
				printWarnings(cmd, result.Warnings)
				fmt.Fprint(cmd.OutOrStdout(), printable(result.Text))
				failures = append(failures, result.Err)
			}
			if configPath != "" {
				show(check.Config(cmd.Context(), configPath))
			}
			for _, file := range files {
				show(check.File(cmd.Context(), file))
			}
			return errors.Join(failures...)
		},
	}
	addConfigFlag(cmd, &configPath)
	return cmd
}
