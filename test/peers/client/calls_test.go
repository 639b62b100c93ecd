// Package client drives etcd's Go client.
package client

import (
	"context"
	"fmt"
	"io"
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"synod/test/peers/harness"
)

func connect(t *testing.T) *clientv3.Client {
	return harness.Connect(t, clientv3.Config{Endpoints: harness.Ask(t, "endpoints"), RejectOldCluster: true})
}

// must unwraps a call that has no reason to fail.
func must[T any](result T, err error) T {
	if err != nil {
		panic(err)
	}
	return result
}

func session(client *clientv3.Client, seconds int) *concurrency.Session {
	return must(concurrency.NewSession(client, concurrency.WithTTL(seconds)))
}

func pairs(entries []*mvccpb.KeyValue) (texts []string) {
	for _, entry := range entries {
		texts = append(texts, fmt.Sprintf("%s=%s", entry.Key, entry.Value))
	}
	return texts
}

func TestKeys(t *testing.T) {
	client, ctx := connect(t), t.Context()
	first := must(client.Put(ctx, "keys/a", "1")).Header.Revision
	txn := must(client.Txn(ctx).
		If(clientv3.Compare(clientv3.ModRevision("keys/a"), "=", first)).
		Then(clientv3.OpPut("keys/a", "2", clientv3.WithPrevKV()), clientv3.OpPut("keys/b", "3")).
		Commit())
	require.True(t, txn.Succeeded)
	require.Equal(t, "1", string(txn.Responses[0].GetResponsePut().PrevKv.Value))
	require.Equal(t, []string{"keys/a=1"}, pairs(must(client.Get(ctx, "keys/", clientv3.WithPrefix(), clientv3.WithRev(first))).Kvs))

	page := must(client.Get(ctx, "keys/", clientv3.WithPrefix(), clientv3.WithLimit(1), clientv3.WithSort(clientv3.SortByValue, clientv3.SortDescend)))
	require.Equal(t, []any{[]string{"keys/b=3"}, true, int64(2)}, []any{pairs(page.Kvs), page.More, page.Count})
	streamed := must(clientv3.GetStreamToGetResponse(must(client.GetStream(ctx, "keys/", clientv3.WithPrefix()))))
	require.Equal(t, []any{[]string{"keys/a=2", "keys/b=3"}, int64(2)}, []any{pairs(streamed.Kvs), streamed.Count})

	deleted := must(client.Delete(ctx, "keys/", clientv3.WithPrefix()))
	require.EqualValues(t, 2, deleted.Deleted)
	must(client.Compact(ctx, deleted.Header.Revision))
	_, err := client.Get(ctx, "keys/a", clientv3.WithRev(first))
	require.ErrorIs(t, err, rpctypes.ErrCompacted)
	_, err = client.Get(ctx, "keys/a", clientv3.WithRev(first+1000))
	require.ErrorIs(t, err, rpctypes.ErrFutureRev)
	_, err = client.Put(ctx, "keys/a", string(make([]byte, 1600_000)))
	require.ErrorIs(t, err, rpctypes.ErrRequestTooLarge)
}

func TestWatches(t *testing.T) {
	client, ctx := connect(t), t.Context()
	first := must(client.Put(ctx, "watched", "1")).Header.Revision
	second := must(client.Put(ctx, "watched", "2")).Header.Revision
	watch := client.Watch(clientv3.WithRequireLeader(ctx), "watched", clientv3.WithRev(second), clientv3.WithPrevKV())
	event := (<-watch).Events[0]
	require.Equal(t, []string{"watched=1", "watched=2"}, pairs([]*mvccpb.KeyValue{event.PrevKv, event.Kv}))

	last := must(client.Put(ctx, "unwatched", "")).Header.Revision
	harness.Until(t, "the watch reports its progress", func() bool {
		require.NoError(t, client.RequestProgress(clientv3.WithRequireLeader(ctx)))
		select {
		case response := <-watch:
			return response.IsProgressNotify() && response.Header.Revision == last
		default:
			return false
		}
	})

	// A member hears of a compaction a moment after another has acknowledged it.
	must(client.Compact(ctx, last))
	for _, endpoint := range client.Endpoints() {
		member := harness.Connect(t, clientv3.Config{Endpoints: []string{endpoint}})
		must(member.Get(ctx, "watched"))
		overtaken := <-member.Watch(ctx, "watched", clientv3.WithRev(first))
		require.ErrorIs(t, overtaken.Err(), rpctypes.ErrCompacted)
		require.Equal(t, last, overtaken.CompactRevision)
	}
}

func TestAnAbandonedSessionGivesUpItsLock(t *testing.T) {
	client, ctx := connect(t), t.Context()
	abandoned := session(client, 5)
	require.NoError(t, concurrency.NewMutex(abandoned, "abandoned").Lock(ctx))
	next := concurrency.NewMutex(session(client, 60), "abandoned")
	require.ErrorIs(t, next.TryLock(ctx), concurrency.ErrLocked)

	abandoned.Orphan()
	waiting, cancel := context.WithTimeout(ctx, harness.Patience)
	defer cancel()
	require.NoError(t, next.Lock(waiting))
	require.EqualValues(t, -1, must(client.TimeToLive(ctx, abandoned.Lease())).TTL)
	_, err := client.KeepAliveOnce(ctx, abandoned.Lease())
	require.ErrorIs(t, err, rpctypes.ErrLeaseNotFound)
}

func TestMaintenance(t *testing.T) {
	endpoints, ctx := harness.Ask(t, "endpoints"), t.Context()
	client := harness.Connect(t, clientv3.Config{Endpoints: endpoints[:1]})
	require.NoError(t, client.Sync(ctx))
	require.ElementsMatch(t, endpoints, client.Endpoints())
	for _, endpoint := range endpoints {
		status := must(client.Status(ctx, endpoint))
		require.NotZero(t, status.Leader)
		require.NotEmpty(t, status.StorageVersion)
		require.Greater(t, status.DbSizeQuota, status.DbSize)
	}
	snapshot := must(client.SnapshotWithVersion(ctx))
	defer snapshot.Snapshot.Close()
	require.NotEmpty(t, snapshot.Version)
	require.NotEmpty(t, must(io.ReadAll(snapshot.Snapshot)))
}
