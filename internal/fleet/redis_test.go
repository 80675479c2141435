package fleet

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ucdn/ucdn/internal/testkit"
)

type server struct {
	*testkit.Process
	*redis.Client
	address, port string
}

// startRedis runs redis-server with a config in which PORT stands for its port.
func startRedis(t *testing.T, config string, flags ...string) server {
	return startRedisAt(t, testkit.FreeAddress(t), config, flags...)
}

func startRedisAt(t *testing.T, address, config string, flags ...string) server {
	_, port, _ := net.SplitHostPort(address)
	dir := t.TempDir()
	path := filepath.Join(dir, "redis.conf")
	testkit.WriteFile(t, path, strings.ReplaceAll(fmt.Sprintf("bind 127.0.0.1\nport PORT\ndir %q\n%s\n", dir, config), "PORT", port))
	process := testkit.Spawn(t, exec.Command(testkit.Need(t, "redis-server"), append([]string{path}, flags...)...))
	testkit.Eventually(t, "Redis to listen", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	client := redis.NewClient(&redis.Options{Addr: address})
	t.Cleanup(func() { client.Close() })
	return server{process, client, address, port}
}

// writeCertificate writes a self-signed certificate for 127.0.0.1.
func writeCertificate(t *testing.T) (certPath, keyPath string) {
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	template := &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA: true, BasicConstraintsValid: true, Subject: pkix.Name{CommonName: "test"},
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		t.Fatal(err)
	}
	der, _ := x509.MarshalPKCS8PrivateKey(key)
	dir := testkit.Dir(t, testkit.Files{
		"cert": string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})),
		"key":  string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})),
	})
	return filepath.Join(dir, "cert"), filepath.Join(dir, "key")
}

func TestTLSWithAClientCertificateAndAPassword(t *testing.T) {
	t.Parallel()
	cert, key := writeCertificate(t)
	s := startRedis(t, fmt.Sprintf("port 0\ntls-port PORT\ntls-cert-file %q\ntls-key-file %q\ntls-ca-cert-file %[1]q\nrequirepass open-sesame", cert, key))
	password := filepath.Join(testkit.Dir(t, testkit.Files{"password": "open-sesame\r\n"}), "password")
	section := fmt.Sprintf(`redis: "rediss://%s", password-file: %q, client-cert: %q, client-key: %q`, s.address, password, cert, key)
	trusting := section + fmt.Sprintf(", ca-file: %q", cert)
	awaitNodes(t, 2, startNode(t, trusting), startNode(t, trusting))

	doubting := startNode(t, section)
	testkit.Eventually(t, "an unknown certificate to be refused", func() bool {
		status := doubting.Status()
		return status != nil && strings.Contains(status.Problem, "certificate")
	})
}

func TestSentinelFailover(t *testing.T) {
	t.Parallel()
	master := startRedis(t, "repl-diskless-sync-delay 0")
	replica := startRedis(t, "replicaof 127.0.0.1 "+master.port)
	replica.AwaitLog("Finished with success")
	sentinel := startRedis(t, "sentinel monitor main 127.0.0.1 "+master.port+" 1\nsentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 3000", "--sentinel")
	section := fmt.Sprintf(`redis: "redis://%s?master_name=main", mode: sentinel`, sentinel.address)
	first := startNode(t, section)
	awaitNodes(t, 1, first)
	sentinel.AwaitLog("+slave")
	master.Kill()
	sentinel.AwaitLog("+switch-master")
	awaitNodes(t, 2, first, startNode(t, section))
}

func TestCluster(t *testing.T) {
	t.Parallel()
	var servers [2]server
	var bus string
	for i := range servers {
		_, bus, _ = net.SplitHostPort(testkit.FreeAddress(t))
		servers[i] = startRedis(t, "cluster-enabled yes\ncluster-port "+bus)
		if err := servers[i].ClusterAddSlotsRange(t.Context(), i*8192, i*8192+8191).Err(); err != nil {
			t.Fatal(err)
		}
	}
	if err := servers[0].Do(t.Context(), "cluster", "meet", "127.0.0.1", servers[1].port, bus).Err(); err != nil {
		t.Fatal(err)
	}
	for _, s := range servers {
		s.AwaitLog("Cluster state changed: ok")
	}
	const section = `redis: "redis://%s", mode: cluster`
	awaitNodes(t, 2, startNode(t, fmt.Sprintf(section, servers[0].address)), startNode(t, fmt.Sprintf(section, servers[1].address)))
}
