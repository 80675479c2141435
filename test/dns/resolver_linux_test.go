package dns_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/ucdn/ucdn/internal/testkit"
)

const (
	binaryInNamespace = "UCDN_TEST_BINARY_IN_NAMESPACE"

	rootAddress = "127.0.3.53"
	rootHints   = ". 3600 NS root.test.\nroot.test. 3600 A " + rootAddress + "\n"
)

// isolated runs the test again in a network namespace that has only loopback,
// so that no query can leave. There it returns a router on port 53 of two
// addresses, with a stub root that delegates to it. Outside it returns nil.
func isolated(t *testing.T, programs ...string) *testkit.Router {
	ip := testkit.Need(t, "ip")
	for _, program := range programs {
		testkit.Need(t, program)
	}
	binary := os.Getenv(binaryInNamespace)
	if binary == "" {
		t.Parallel()
		runInNamespace(t)
		return nil
	}
	if interfaces, err := net.Interfaces(); err != nil || interfaces[0].Flags&net.FlagUp != 0 {
		t.Fatal("this is not a fresh network namespace", err)
	}
	if up := testkit.Run(t, "", ip, "link", "set", "lo", "up"); up.Code != 0 {
		t.Fatal(up.Stderr)
	}
	serveRoot(t)
	all := files()
	all["ucdn.yaml"] = "listen: {dns: ['127.0.1.53:53', '127.0.2.53:53'], admin: '127.0.0.1:0'}" + routing
	all["root.hints"] = rootHints
	return testkit.StartIn(t, binary, testkit.Dir(t, all))
}

func runInNamespace(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v", "-test.timeout=3m")
	cmd.Env = append(os.Environ(), binaryInNamespace+"="+testkit.Binary(t))
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := cmd.CombinedOutput()
	if cmd.Process == nil {
		testkit.Skip(t, "cannot make a network namespace: "+err.Error())
	}
	if err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()) {
		t.Fatalf("%v\n%s", err, output)
	}
	t.Logf("%s", output)
}

func serveRoot(t *testing.T) {
	records := func(lines ...string) (all []dns.RR) {
		for _, line := range lines {
			rr, _ := dns.NewRR(line)
			all = append(all, rr)
		}
		return all
	}
	soa := records(". SOA root.test. root.test. 1 14400 3600 1209600 300")
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		reply.Authoritative = true
		switch name, qtype := strings.ToLower(query.Question[0].Name), query.Question[0].Qtype; {
		case dns.IsSubDomain("ucdn.example.", name) && qtype != dns.TypeDS:
			reply.Authoritative = false
			reply.Ns = records("ucdn.example. NS ns1.ucdn.example.", "ucdn.example. NS ns2.ucdn.example.")
			reply.Extra = records("ns1.ucdn.example. A 127.0.1.53", "ns2.ucdn.example. A 127.0.2.53")
		case name == "." && qtype == dns.TypeSOA:
			reply.Answer = soa
		case name == "." && qtype == dns.TypeNS:
			reply.Answer, reply.Extra = records(". NS root.test."), records("root.test. A "+rootAddress)
		case name == "root.test." && qtype == dns.TypeA:
			reply.Answer = records("root.test. A " + rootAddress)
		case dns.IsSubDomain(name, "root.test.") || dns.IsSubDomain(name, "ucdn.example."):
			reply.Ns = soa
		default:
			reply.Rcode, reply.Ns = dns.RcodeNameError, soa
		}
		_ = w.WriteMsg(reply)
	})
	conn, err := net.ListenPacket("udp", rootAddress+":53")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	go func() { _ = dns.ActivateAndServe(nil, conn, handler) }()
}

func TestNeighboursGetTheirOwnAnswersThroughOneCache(t *testing.T) {
	r := isolated(t, "unbound", "dig", "curl")
	if r == nil {
		return
	}
	r.Write("unbound.conf", fmt.Sprintf(`server:
  interface: 127.0.0.1
  username: ""
  chroot: ""
  pidfile: ""
  directory: %q
  use-syslog: no
  root-hints: root.hints
  do-ip6: no
  do-not-query-localhost: no
  use-caps-for-id: yes
  qname-minimisation: no
  module-config: "subnetcache iterator"
  send-client-subnet: 127.0.0.0/8
  client-subnet-always-forward: yes
stub-zone:
  name: ucdn.example
  stub-addr: 127.0.1.53
`, r.Dir))
	testkit.Spawn(t, exec.Command(testkit.Need(t, "unbound"), "-d", "-c", filepath.Join(r.Dir, "unbound.conf"))).AwaitLog("start of service")

	resolve := func(name, subnet, dcdn, address string) {
		t.Helper()
		expect(t, dig(t, "127.0.0.1:53", "+rec +subnet="+subnet+" "+name), "(?i)CNAME "+dcdn+`\.`, "IN A "+address+"$")
	}
	routed := func() string {
		return fmt.Sprint(regexp.MustCompile(`(?m)^ucdn_dns_queries_total.*(delegated|fallback).*`).FindAllString(testkit.Curl(t, "http://"+r.Admin+"/metrics"), -1))
	}
	everyone := func(name string) {
		t.Helper()
		// The fallback comes first: with too wide a scope it would hide both dCDNs.
		resolve(name, "198.51.102.0/24", "own", "192.0.2.1")
		resolve(name, "198.51.100.0/24", "alpha", "192.0.2.2")
		resolve(name, "198.51.101.0/24", "beta", "192.0.2.3")
	}
	everyone("video.ucdn.example")
	before := routed()
	everyone("video.ucdn.example")
	resolve("video.ucdn.example", "198.51.103.0/24", "own", "192.0.2.1") // inside the fallback's /23
	if after := routed(); after != before || before == "[]" {
		t.Errorf("the cache was not used:\n%s\n%s", before, after)
	}
	everyone("www.ucdn.example") // through a static alias, whose scope is 0
}

func TestZonemasterFindsNoFaultOfOurs(t *testing.T) {
	r := isolated(t, "zonemaster-cli")
	if r == nil {
		return
	}
	result := testkit.Run(t, r.Dir, testkit.Need(t, "zonemaster-cli"), "--hints", "root.hints", "--no-ipv6", "--raw", "--level", "INFO",
		"--ns", "ns1.ucdn.example/127.0.1.53", "--ns", "ns2.ucdn.example/127.0.2.53", "ucdn.example")
	// These come of where the test runs: on loopback, without reverse zones.
	ofTheSetting := regexp.MustCompile(`NAMESERVER_IP_PRIVATE_NETWORK|NAMESERVER_IP_WITHOUT_REVERSE`)
	for _, line := range regexp.MustCompile(`(?m)^.* (WARNING|ERROR|CRITICAL) .*`).FindAllString(result.Stdout, -1) {
		if !ofTheSetting.MatchString(line) {
			t.Error(line)
		}
	}
	expect(t, result.Stdout, "EDNS0_SUPPORT", "AXFR_FAILURE", "CASE_QUERIES_RESULTS_OK", "NO_RECURSOR", "ARE_AUTHORITATIVE", "ONE_SOA")
	t.Log(result.Stdout, result.Stderr)
}
