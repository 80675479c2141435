// Command ucdn routes viewers to downstream CDNs by footprint and capacity.
package main

import (
	"os"

	"github.com/ucdn/ucdn/internal/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:], os.Stdout, os.Stderr)) }
