package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// comparison measures the contenders of one protocol.
type comparison struct {
	options
	protocol *protocol
	world    *world
	scratch  string
	core     int
	// disturbance is the largest part of one measurement for which the load did not have its core.
	disturbance float64
}

func (c *comparison) noteDisturbance(elapsed, ran time.Duration) {
	c.disturbance = max(c.disturbance, 1-ran.Seconds()/elapsed.Seconds())
}

// rounds are one server's measurements of one kind.
type rounds []result

func (r rounds) median(figure func(result) float64) float64 {
	values := make([]float64, len(r))
	for i := range r {
		values[i] = figure(r[i])
	}
	slices.Sort(values)
	return (values[(len(r)-1)/2] + values[len(r)/2]) / 2
}

func (r rounds) micros(quantile float64) float64 {
	return r.median(func(one result) float64 { return one.micros(quantile) })
}

func (r rounds) failed() (sum int) {
	for _, one := range r {
		sum += one.failed
	}
	return sum
}

func (c *comparison) run(ctx context.Context, out io.Writer) error {
	var servers []*server
	for _, who := range c.protocol.contenders {
		s, err := c.start(ctx, who)
		if err != nil {
			return err
		}
		defer s.stop()
		servers = append(servers, s)
	}
	full, err := c.takeTurns(ctx, servers, 0)
	if err != nil {
		return err
	}
	// All get the same rate, or their latencies could not be compared.
	halfRate := max(full[peerIndex].median(result.perSecond)/2, 1)
	half, err := c.takeTurns(ctx, servers, halfRate)
	if err != nil {
		return err
	}
	c.report(out, servers, full, half, halfRate)

	churn, seen, err := servers[ucdnIndex].measureReplacing(ctx, halfRate)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "\nWith a footprint changed once a second at half load (%d of %d changes took effect within their second), "+
		"ucdn answered %d and failed %d; p50 %.0f µs, p99 %.0f µs, worst %.0f µs; peak %.0f MiB.\n",
		seen, c.replacements, churn.answered, churn.failed, churn.micros(0.5), churn.micros(0.99), churn.micros(1), servers[ucdnIndex].peakMiB())
	if c.disturbance > 0.05 {
		fmt.Fprintf(out, "\n**The machine was busy:** other work took up to %.0f%% of the load's core. Do not trust these figures.\n", 100*c.disturbance)
	}
	if failed := full[ucdnIndex].failed() + half[ucdnIndex].failed() + churn.failed; failed > 0 {
		return fmt.Errorf("%s: ucdn lost or misrouted %d requests", c.protocol.name, failed)
	}
	return nil
}

// takeTurns interleaves the servers, so that a slow spell of the machine hits all.
func (c *comparison) takeTurns(ctx context.Context, servers []*server, rate float64) ([]rounds, error) {
	all := make([]rounds, len(servers))
	for range c.rounds {
		for i, s := range servers {
			one, err := s.measure(ctx, rate, c.duration)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", s.name, err)
			}
			all[i] = append(all[i], one)
		}
	}
	return all, nil
}

func (c *comparison) report(out io.Writer, servers []*server, full, half []rounds, halfRate float64) {
	peer := servers[peerIndex].name
	fmt.Fprintf(out, "\n### %s\n\nAt full load, %d requests in flight:\n\n", strings.ToUpper(c.protocol.name), c.protocol.inFlight)
	fmt.Fprintf(out, "| | per CPU second | × %s | per second | failed | ready, s | peak, MiB |\n|---|--:|--:|--:|--:|--:|--:|\n", peer)
	for i, s := range servers {
		score := full[i].median(result.perCPUSecond)
		fmt.Fprintf(out, "| %s | %.0f | %.2f | %.0f | %d | %.2f | %.0f |\n", s.name, score, score/full[peerIndex].median(result.perCPUSecond),
			full[i].median(result.perSecond), full[i].failed(), s.ready.Seconds(), s.peakMiB())
	}
	fmt.Fprintf(out, "\nAt half of %s's full load, %.0f requests a second:\n\n", peer, halfRate)
	fmt.Fprintf(out, "| | per CPU second | × %s | p50, µs | p99, µs | failed |\n|---|--:|--:|--:|--:|--:|\n", peer)
	for i, s := range servers {
		score := half[i].median(result.perCPUSecond)
		fmt.Fprintf(out, "| %s | %.0f | %.2f | %.0f | %.0f | %d |\n", s.name, score, score/half[peerIndex].median(result.perCPUSecond),
			half[i].micros(0.5), half[i].micros(0.99), half[i].failed())
	}
}

// measureReplacing moves a prefix in and out of one dCDN's footprint during a
// measurement, and counts the moves that it saw in the answers.
func (s *server) measureReplacing(ctx context.Context, rate float64) (r result, seen int, err error) {
	const owner = 0
	owners := [2]int{owner, nobody}
	versions := [2]string{
		s.write("with", advertisement(owner, append(slices.Clip(s.world.prefixes[owner]), movingPrefix))),
		s.write("without", advertisement(owner, s.world.prefixes[owner])),
	}
	replaced := make(chan error)
	go func() {
		err, next := s.err, filepath.Join(s.dir, "next")
		for i := 0; i < s.replacements && err == nil && ctx.Err() == nil; i++ {
			err = errors.Join(os.Link(versions[i%2], next), os.Rename(next, filepath.Join(s.dir, advertisementFile(owner))),
				s.cmd.Process.Signal(unix.SIGHUP))
			time.Sleep(time.Second)
			if s.routes(client{movingPrefix.Addr(), owners[i%2]}) {
				seen++
			}
		}
		replaced <- err
	}()
	r, err = s.measure(ctx, rate, time.Duration(s.replacements)*time.Second)
	err = errors.Join(err, <-replaced)
	return r, seen, err
}
