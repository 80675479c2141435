package cli

import (
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/ucdn/ucdn/internal/config"
)

//go:embed starter.yaml
var starterConfig []byte

func newInitCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "init [FILE]",
		Short: "Write a commented config to start from",
		Long:  "Write a commented config to FILE (default ucdn.yaml; - is standard output). An existing file is left alone.",
		Args:  cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			path := append(args, "ucdn.yaml")[0]
			if path == "-" {
				_, err := cmd.OutOrStdout().Write(starterConfig)
				return err
			}
			file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
			if errors.Is(err, fs.ErrExist) {
				return fmt.Errorf("%s already exists; name another file", path)
			} else if err != nil {
				return err
			}
			_, err = file.Write(starterConfig)
			if err = errors.Join(err, file.Close()); err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s. Edit it, then run:\n  ucdn check --config %[1]s\n  ucdn serve --config %[1]s\n", path)
			}
			return err
		},
	}
}

func newSchemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "schema",
		Short: "Print the config's JSON Schema, for editors",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			schema, err := config.Schema()
			if err == nil {
				_, err = cmd.OutOrStdout().Write(schema)
			}
			return err
		},
	}
}
