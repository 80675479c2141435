package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

type options struct {
	ucdn, only        string
	prefixes, rounds  int
	seed              uint64
	duration, timeout time.Duration
	replacements      int
}

func main() {
	log.SetFlags(0)
	if len(os.Args) > 1 && os.Args[1] == floorCommand {
		log.Fatal(runFloor(os.Args[2:]))
	}
	var o options
	flag.StringVar(&o.ucdn, "ucdn", "ucdn", "the ucdn binary")
	flag.StringVar(&o.only, "only", "", "measure only dns or only http")
	flag.IntVar(&o.prefixes, "prefixes", 300_000, "the size of the map")
	flag.Uint64Var(&o.seed, "seed", 1, "the seed of the map and the clients")
	flag.IntVar(&o.rounds, "rounds", 3, "rounds of which the median is reported")
	flag.DurationVar(&o.duration, "duration", 3*time.Second, "the length of one measurement")
	flag.DurationVar(&o.timeout, "timeout", time.Second, "how long a request may take before it counts as lost")
	flag.IntVar(&o.replacements, "replacements", 10, "how often the table is replaced under load, once a second")
	flag.Parse()
	if flag.NArg() > 0 || o.only != "" && o.only != "dns" && o.only != "http" || o.prefixes < dcdnCount || o.rounds < 1 || o.duration <= 0 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), unix.SIGINT, unix.SIGTERM)
	err := run(ctx, o, os.Stdout)
	stop()
	if err != nil {
		log.Fatal("bench: ", err)
	}
}

func run(ctx context.Context, o options, out io.Writer) error {
	world, err := newWorld(o.prefixes, o.seed)
	if err != nil {
		return err
	}
	serverCore, err := pinToLastCore()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "ucdn-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	fmt.Fprintf(out, "%s; %d prefixes, seed %d; median of %d rounds of %v.\n", describeMachine(), o.prefixes, o.seed, o.rounds, o.duration)
	for _, p := range []*protocol{&dnsProtocol, &httpProtocol} {
		if o.only == "" || o.only == p.name {
			c := comparison{options: o, protocol: p, world: world, scratch: dir, core: serverCore}
			err = errors.Join(err, c.run(ctx, out))
		}
	}
	return err
}

// pinToLastCore ties the calling goroutine to the last core and returns the first.
func pinToLastCore() (first int, err error) {
	runtime.LockOSThread()
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return 0, err
	}
	var cores []int
	for core := 0; len(cores) < allowed.Count(); core++ {
		if allowed.IsSet(core) {
			cores = append(cores, core)
		}
	}
	if len(cores) < 2 {
		return 0, errors.New("two cores are needed, for the server and for the load")
	}
	allowed.Zero()
	allowed.Set(cores[len(cores)-1])
	return cores[0], unix.SchedSetaffinity(0, &allowed)
}

func describeMachine() string {
	var system unix.Utsname
	_ = unix.Uname(&system) // fails only for a bad pointer
	return fmt.Sprintf("%s, %d cores, Linux %s, %s",
		procField("/proc/cpuinfo", "model name"), runtime.NumCPU(), unix.ByteSliceToString(system.Release[:]), runtime.Version())
}
