package client

import (
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"synod/test/peers/harness"
)

const (
	accounts       = 4
	sessionSeconds = 20
)

func TestThroughKills(t *testing.T) {
	client, ctx := connect(t), t.Context()
	holder, rival := session(client, sessionSeconds), session(connect(t), sessionSeconds)
	must(client.Put(ctx, "leased", "", clientv3.WithLease(holder.Lease())))

	mutex, election := concurrency.NewMutex(holder, "held"), concurrency.NewElection(holder, "seat")
	require.NoError(t, mutex.Lock(ctx))
	require.NoError(t, election.Campaign(ctx, "first"))
	observed := concurrency.NewElection(rival, "seat").Observe(ctx)
	require.Equal(t, "first", string((<-observed).Kvs[0].Value))
	won := make(chan error, 2)
	go func() { won <- concurrency.NewMutex(rival, "held").Lock(ctx) }()
	go func() { won <- concurrency.NewElection(rival, "seat").Campaign(ctx, "second") }()
	harness.Until(t, "the rival waits twice", func() bool {
		return len(must(client.TimeToLive(ctx, rival.Lease(), clientv3.WithAttachedKeys())).Keys) == 2
	})

	// One watch on each server, so that each kill cuts one.
	start := must(client.Get(ctx, "account/")).Header.Revision + 1
	var watches []clientv3.WatchChan
	for _, endpoint := range client.Endpoints() {
		member := harness.Connect(t, clientv3.Config{Endpoints: []string{endpoint}})
		watches = append(watches, member.Watch(ctx, "account/", clientv3.WithPrefix(), clientv3.WithRev(start)))
	}
	transfers, turns := transfer(t, client), takeTurns(t)
	harness.KillInTurn(t, func() {
		harness.Advance(t, "transfers", transfers.Steps.Load, 20)
		harness.Advance(t, "turns", turns.Steps.Load, 10)
	})
	transfers.Stop()
	turns.Stop()

	last := must(client.Put(ctx, "account/closed", "0")).Header.Revision
	for _, watch := range watches {
		require.GreaterOrEqual(t, audit(t, watch, last), transfers.Steps.Load())
	}

	require.Empty(t, won, "the rival got past a holder")
	require.EqualValues(t, 1, must(client.Get(ctx, "leased")).Count)
	require.True(t, must(client.Txn(ctx).If(mutex.IsOwner()).Commit()).Succeeded)
	require.NoError(t, election.Proclaim(ctx, "still first"))
	require.Equal(t, "still first", string((<-observed).Kvs[0].Value))
	require.NoError(t, election.Resign(ctx))
	require.NoError(t, <-won)
	require.Equal(t, "second", string((<-observed).Kvs[0].Value))
	require.NoError(t, holder.Close())
	require.NoError(t, <-won)
	require.Zero(t, must(client.Get(ctx, "leased")).Count)
}

// transfer moves money between accounts in software transactions. All accounts start at nothing.
func transfer(t *testing.T, client *clientv3.Client) *harness.Workers {
	return harness.Repeat(t, accounts, func(worker int) error {
		_, err := concurrency.NewSTM(client, func(stm concurrency.STM) error {
			for offset, amount := range []int{-worker - 1, worker + 1} {
				key := fmt.Sprint("account/", (worker+offset)%accounts)
				balance, _ := strconv.Atoi(stm.Get(key))
				stm.Put(key, strconv.Itoa(balance+amount))
			}
			return nil
		}, concurrency.WithAbortContext(t.Context()))
		return err
	})
}

// audit requires every version of every account once, and no money made or lost. It counts the transfers.
func audit(t *testing.T, watch clientv3.WatchChan, last int64) int64 {
	balances, versions, events := map[string]int{}, map[string]int64{}, int64(0)
	for response := range watch {
		require.NoError(t, response.Err())
		for _, event := range response.Events {
			if event.Kv.ModRevision == last {
				return events / 2
			}
			key := string(event.Kv.Key)
			versions[key]++
			require.Equal(t, versions[key], event.Kv.Version, "the version of %s", key)
			balances[key] = must(strconv.Atoi(string(event.Kv.Value)))
			if events++; events%2 == 0 {
				total := 0
				for _, balance := range balances {
					total += balance
				}
				require.Zero(t, total, "the total at revision %d", event.Kv.ModRevision)
			}
		}
	}
	panic("the watch ended")
}

// takeTurns has three workers contend for a mutex, and fails the test if two ever hold it.
func takeTurns(t *testing.T) *harness.Workers {
	client := connect(t)
	var inside atomic.Int32
	return harness.Repeat(t, 3, func(int) error {
		// Each turn has its own session, or an unlock that failed could arrive during a later turn.
		turn, err := concurrency.NewSession(client)
		if err != nil {
			return err
		}
		defer func() {
			for t.Context().Err() == nil {
				if err := turn.Close(); err == nil || errors.Is(err, rpctypes.ErrLeaseNotFound) {
					return
				}
			}
		}()
		mutex := concurrency.NewMutex(turn, "contended")
		if err := mutex.Lock(t.Context()); err != nil {
			return err
		}
		assert.EqualValues(t, 1, inside.Add(1), "holders of the mutex")
		time.Sleep(5 * time.Millisecond)
		inside.Add(-1)
		return mutex.Unlock(t.Context())
	})
}
