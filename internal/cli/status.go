package cli

import (
	"cmp"
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ucdn/ucdn/internal/admin"
	"github.com/ucdn/ucdn/internal/config"
)

// adminFlags say how to reach a running router.
type adminFlags struct{ address, tokenFile, configFile string }

func (f *adminFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.address, "admin", "", "the router's admin `ADDRESS` (default "+admin.DefaultAddress+")")
	flags.StringVar(&f.tokenFile, "token-file", "", "the `FILE` with the admin token (default: $"+admin.TokenVariable+")")
	addConfigFlag(cmd, &f.configFile)
	flags.Lookup("config").Usage = "take the address and the token from the configuration `FILE`"
}

func (f *adminFlags) client() (*admin.Client, error) {
	address, tokenFile := admin.DefaultAddress, ""
	if f.configFile != "" {
		cfg, err := config.Load(f.configFile)
		if err != nil {
			return nil, err
		}
		if len(cfg.Listen.Admin) > 0 {
			address = string(cfg.Listen.Admin[0])
		} else if f.address == "" {
			// The default address may well be another router's.
			return nil, fmt.Errorf("%s has no listen.admin", f.configFile)
		}
		tokenFile = string(cfg.Admin.TokenFile)
	}
	return admin.NewClient(cmp.Or(f.address, address), cmp.Or(f.tokenFile, tokenFile))
}

func newStatusCommand() *cobra.Command {
	var router adminFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a running router's dCDNs, limits and warnings",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			client, err := router.client()
			if err != nil {
				return err
			}
			status, err := client.Status(cmd.Context())
			if err != nil {
				return err
			}
			if !asJSON {
				return status.WriteText(cmd.OutOrStdout())
			}
			encoder := json.NewEncoder(cmd.OutOrStdout())
			encoder.SetIndent("", "  ")
			return encoder.Encode(status)
		},
	}
	router.addTo(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print /v1/status as JSON")
	return cmd
}
