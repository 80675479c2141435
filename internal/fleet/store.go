package fleet

import (
	"context"
	_ "embed"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// keyVersion is in every key. A release that stores something an earlier one
	// would misread raises it.
	keyVersion = "v1"
	// nodeTimeout is how long a silent node keeps its record and its leases.
	nodeTimeout = 3 * time.Second
	// costsLifetime is how long what the fleet learned outlives the fleet.
	costsLifetime = 24 * time.Hour
)

//go:embed exchange.lua
var exchangeSource string

var exchangeScript = redis.NewScript(exchangeSource)

// store is one fleet's keys in Redis.
type store struct {
	client redis.UniversalClient
	prefix string
}

func openStore(s *settings) store {
	silenceLibrary()
	// The braces put all of a fleet's keys into one slot of a cluster.
	return store{s.connect(), "ucdn:" + keyVersion + ":{" + s.Name + "}:"}
}

// reply is the state of the fleet after an exchange.
type reply struct {
	records, leases []string
	drains          string // as stored before the exchange
}

// exchange is the one round trip that a node makes each period.
func (s store) exchange(ctx context.Context, node string, record []byte, drains string, leases []string) (reply, error) {
	keys := []string{s.prefix + "records", s.prefix + "heartbeats", s.prefix + "leases", s.prefix + "drains"}
	args := []any{node, record, nodeTimeout.Milliseconds(), drains}
	for _, lease := range leases {
		args = append(args, lease)
	}
	result, err := exchangeScript.Run(ctx, s.client, keys, args...).Slice()
	if err != nil {
		return reply{}, err
	}
	var lists [][]string
	for _, item := range result {
		list, listErr := redis.NewCmdResult(item, nil).StringSlice()
		lists, err = append(lists, list), errors.Join(err, listErr)
	}
	if err != nil || len(lists) != 3 || len(lists[2]) != 1 {
		return reply{}, errors.New("the server's reply has an unexpected form")
	}
	return reply{lists[0], lists[1], lists[2][0]}, nil
}

func (s store) saveCosts(ctx context.Context, snapshot []byte) error {
	return s.client.Set(ctx, s.prefix+"costs", snapshot, costsLifetime).Err()
}

// loadCosts returns nothing if no node has saved any.
func (s store) loadCosts(ctx context.Context) ([]byte, error) {
	data, err := s.client.Get(ctx, s.prefix+"costs").Bytes()
	if errors.Is(err, redis.Nil) {
		return nil, nil
	}
	return data, err
}
