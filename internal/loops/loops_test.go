package loops

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
)

func TestLoopsFollowTheMembers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var set Set[string]
		events := make(chan string, 10)
		expect := func(want ...string) {
			t.Helper()
			synctest.Wait()
			var got []string
			for len(events) > 0 {
				got = append(got, <-events)
			}
			if slices.Sort(got); !slices.Equal(got, want) {
				t.Errorf("got %q, want %q", got, want)
			}
		}
		set.Replace(slices.Values([]string{"a", "b"}))
		expect()

		ctx, cancel := context.WithCancel(t.Context())
		go set.Run(ctx, func(ctx context.Context, member string) {
			events <- "+" + member
			<-ctx.Done()
			events <- "-" + member
		})
		expect("+a", "+b")
		set.Replace(slices.Values([]string{"b", "c"}))
		expect("+c", "-a")
		cancel()
		expect("-b", "-c")
		set.Replace(slices.Values([]string{"d"}))
		expect()
	})
}
