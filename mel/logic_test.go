package mel_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/ucdn/ucdn/mel"
)

// holds evaluates a term as its documentation says, and compiles each leaf
// again from its text, which callers use as a cache key.
func holds(tb testing.TB, term mel.Term, env *mel.Env) (bool, error) {
	switch term.Op {
	case mel.InPrefixes:
		return slices.ContainsFunc(term.Prefixes, func(p netip.Prefix) bool { return p.Contains(env.Client) }), nil
	case mel.Leaf:
		matches, err := term.Leaf.Match(env)
		if again, _ := compile(tb, term.Leaf.String()).Match(env); again != matches {
			tb.Errorf("the leaf %s means something else than its text", term.Leaf)
		}
		if term.ASN != 0 && matches != (env.ASN == term.ASN) {
			tb.Errorf("the leaf %s is not a test for AS %d", term.Leaf, term.ASN)
		}
		return matches, err
	case mel.Not:
		matches, err := holds(tb, term.Terms[0], env)
		return !matches && err == nil, err
	default:
		for _, operand := range term.Terms {
			if matches, err := holds(tb, operand, env); err != nil || matches == (term.Op == mel.Or) {
				return matches, err
			}
		}
		return term.Op == mel.And, nil
	}
}

func checkLogic(tb testing.TB, program *mel.Program, env *mel.Env) (matches bool) {
	tb.Helper()
	want, wantErr := program.Match(env)
	if got, err := holds(tb, program.Logic(), env); got != want || (err == nil) != (wantErr == nil) {
		tb.Errorf("%s for %+v: the term gives %v, %v and the program %v, %v", program, env, got, err, want, wantErr)
	}
	return want
}

var atoms = []string{
	`ep.asn == 1`, `'as2' != ep.asn`, `ep.asn == (1 or 'as2')`, `2 / (ep.asn - 1) == 2`, `ep.country != ('us' or 'GB')`,
	`ep.country . 'x' == ('usx' or 'x')`, `ep.ipv4addr ipmatch ('10/8' or '::/0')`, `ep.ipv6addr != nil`,
	`req.clientip == '10.0.0.1'`, `ep.ipv4addr *= '1*'`, `true`, `1 != 1`, `(ep.asn == 1 ? nil : true)`,
}

func randomCondition(r *rand.Rand, depth int) string {
	if depth == 0 {
		return atoms[r.IntN(len(atoms))]
	}
	forms := []string{"(%s) and (%s)", "(%s) or (%s)", "not (%[1]s)", "(%s) ? (%s) : (%[3]s)", "(%s) == (%s)", "(%s) != (%s)", "boolean(%[1]s)"}
	form := forms[r.IntN(len(forms))] + "%.0[3]s"
	return fmt.Sprintf(form, randomCondition(r, r.IntN(depth)), randomCondition(r, r.IntN(depth)), randomCondition(r, r.IntN(depth)))
}

func TestLogicAgreesWithEvaluation(t *testing.T) {
	r, matched := rand.New(rand.NewPCG(1, 2)), 0
	const rounds = 3000
	for range rounds {
		env := &mel.Env{
			Client: netip.MustParseAddr([]string{"10.0.0.1", "192.0.2.1", "2001:db8::1"}[r.IntN(3)]),
			ASN:    r.Uint32N(4), Country: []string{"", "us", "fr"}[r.IntN(3)],
		}
		if checkLogic(t, compile(t, randomCondition(r, 4)), env) {
			matched++
		}
	}
	if matched < rounds/4 || matched > rounds*3/4 {
		t.Errorf("%d of %d expressions matched: the inputs are lopsided", matched, rounds)
	}
}

func TestLogicExposesAddressesAndASNs(t *testing.T) {
	term := compile(t, `ep.asn != 'as7' and ep.ipv4addr ipmatch ('10.1/16' or '192.0.2.1')`).Logic()
	if asn := term.Terms[0].Terms[0].ASN; term.Op != mel.And || asn != 7 {
		t.Errorf("got %+v", term)
	}
	if got := fmt.Sprint(term.Terms[1].Terms[0].Prefixes); got != "[10.1.0.0/16 192.0.2.1/32]" {
		t.Errorf("prefixes are %s", got)
	}
}

func FuzzCompile(f *testing.F) {
	for _, src := range atoms {
		f.Add(src, "/a/b?c=1")
	}
	for _, example := range documentedExamples(f) {
		f.Add(example[0], "/[a-\xff?n=*&session=(")
	}
	f.Fuzz(func(t *testing.T, src, uri string) {
		program, err := mel.Compile(src)
		if err != nil {
			if err.Error() == "" {
				t.Error("empty error")
			}
			return
		}
		env := viewer()
		env.URI = uri
		for _, env := range []*mel.Env{env, {Client: netip.MustParseAddr("2001:db8::1")}} {
			if _, err := program.Eval(env); err != nil && err.Error() == "" {
				t.Error("empty error")
			}
			checkLogic(t, program, env)
		}
	})
}

func TestStepsTellCheapLeavesFromCostlyOnes(t *testing.T) {
	cheap, costly := compile(t, `ep.asn > 7`).Logic().Steps, compile(t, `ep.asn ~= '\d{999}'`).Logic().Steps
	if cheap < 50 || cheap > 200 || costly < 50_000 {
		t.Errorf("estimated %d and %d steps", cheap, costly)
	}
}
