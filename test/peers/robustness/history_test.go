// Package robustness records a history under faults, and has etcd's robustness checks and Porcupine judge it.
package robustness

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/tests/v3/robustness/client"
	"go.etcd.io/etcd/tests/v3/robustness/identity"
	"go.etcd.io/etcd/tests/v3/robustness/model"
	"go.etcd.io/etcd/tests/v3/robustness/report"
	"go.etcd.io/etcd/tests/v3/robustness/traffic"
	"go.etcd.io/etcd/tests/v3/robustness/validate"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest"
	"golang.org/x/time/rate"

	"synod/test/peers/harness"
)

const (
	callsPerSecond         = 300
	faultDuration          = 1500 * time.Millisecond
	revisionsBetweenFaults = 60
)

var faults = []string{"kill/leader", "kill/server-0", "pause/leader", "pause/server-1", "kill/voter", "kill/everything"}

func TestHistory(t *testing.T) {
	reports, witnessed := record(t)
	persisted, err := persistedRequests(reports, witnessed)
	require.NoError(t, err)
	check := func(logger *zap.Logger, reports []report.ClientReport) validate.RobustnessResult {
		return validate.ValidateAndReturnVisualize(logger, validate.Config{}, reports, persisted, harness.Patience)
	}

	t.Run("Sound", func(t *testing.T) {
		result := check(zaptest.NewLogger(t), reports)
		require.NoError(t, result.Error())
		// A check that was skipped is no error.
		for _, status := range []validate.ResultStatus{result.Linearization.Status, result.Watch.Status, result.Serializable.Status} {
			require.Equal(t, validate.Success, status)
		}
	})
	t.Run("ForgedStaleRead", func(t *testing.T) {
		require.Equal(t, validate.Failure, check(zap.NewNop(), withStaleRead(t, reports)).Linearization.Status)
	})
	t.Run("ForgedOldValue", func(t *testing.T) {
		require.Equal(t, validate.Failure, check(zap.NewNop(), withWrongOldValue(t, reports)).Serializable.Status)
	})
	t.Run("ForgedLostEvent", func(t *testing.T) {
		require.Contains(t, check(zap.NewNop(), withLostEvent(t, reports)).Watch.Message, "broke Reliable")
	})
}

// record runs etcd's two mixes of traffic through the faults. It also returns a watch that saw every revision.
func record(t *testing.T) ([]report.ClientReport, model.WatchOperation) {
	ctx, endpoints := t.Context(), harness.Ask(t, "endpoints")
	traffic.RequestTimeout = time.Second
	clients := client.NewSet(identity.NewIDProvider(), time.Now())
	defer clients.Close()
	require.NoError(t, traffic.CheckEmptyDatabaseAtStart(ctx, zaptest.NewLogger(t), endpoints, clients))

	witness, err := clients.NewClient(endpoints)
	require.NoError(t, err)
	var revision atomic.Int64
	var witnessing, running sync.WaitGroup
	witnessCtx, stopWitness := context.WithCancel(ctx)
	defer stopWitness()
	witnessing.Go(func() { watchAndCompact(witnessCtx, witness, &revision) })

	finish := make(chan struct{})
	calls := traffic.RunTrafficLoopParam{
		QPSLimiter:                         rate.NewLimiter(callsPerSecond, 10),
		IDs:                                clients.IdentityProvider(),
		LeaseIDStorage:                     identity.NewLeaseIDStorage(),
		NonUniqueRequestConcurrencyLimiter: traffic.NewConcurrencyLimiter(3),
		KeyStore:                           traffic.NewKeyStore(10, "key"),
		Storage:                            traffic.NewKubernetesStorage(),
		Finish:                             finish,
	}
	callers := traffic.KeyValue{MemberClientCount: len(endpoints), ClusterClientCount: 1}
	watchers := traffic.Watch{MemberClientCount: len(endpoints), RevisionOffsetRange: traffic.WatchDefault.RevisionOffsetRange}
	watches := traffic.RunWatchLoopParam{
		Config: watchers, QPSLimiter: calls.QPSLimiter, KeyStore: calls.KeyStore, Storage: calls.Storage, Finish: finish,
	}
	for _, mix := range []traffic.Traffic{traffic.EtcdPutDeleteLease, traffic.Kubernetes} {
		require.NoError(t, traffic.SimulateKeyValueTraffic(ctx, &running, &callers, endpoints, clients, mix, calls))
		require.NoError(t, traffic.SimulateWatchTraffic(ctx, &running, &watchers, endpoints, clients, mix, watches))
	}

	harness.Advance(t, "writes", revision.Load, revisionsBetweenFaults)
	for _, fault := range faults {
		harness.Ask(t, fault)
		time.Sleep(faultDuration)
		harness.Ask(t, "heal")
		harness.Advance(t, "writes after "+fault, revision.Load, revisionsBetweenFaults)
	}
	close(finish)
	running.Wait()

	closer, err := clients.NewClient(endpoints)
	require.NoError(t, err)
	last, err := closer.Put(ctx, "last", "write")
	require.NoError(t, err)
	harness.Until(t, "the last write is seen", func() bool { return revision.Load() >= last.Header.Revision })
	stopWitness()
	witnessing.Wait()

	reports := clients.Reports()
	summarise(t, reports, revision.Load())
	own := slices.IndexFunc(reports, func(each report.ClientReport) bool { return each.ClientID == witness.ID })
	return reports, reports[own].Watch[0]
}

// watchAndCompact follows all keys, and compacts only what it has seen, so that its own watch has no gap.
func watchAndCompact(ctx context.Context, witness *client.RecordingClient, revision *atomic.Int64) {
	var compacted int64
	for response := range witness.Watch(ctx, "", 2, true, false, true) {
		for _, event := range response.Events {
			revision.Store(event.Kv.ModRevision)
		}
		if seen := revision.Load(); seen > compacted+100 {
			compacted = seen - rand.Int64N(50)
			call, cancel := context.WithTimeout(ctx, traffic.RequestTimeout)
			// The history holds the outcome.
			witness.Compact(call, compacted)
			cancel()
		}
	}
}

func summarise(t *testing.T, reports []report.ClientReport, revision int64) {
	var calls, unknown, events int
	for _, each := range reports {
		calls += len(each.KeyValue)
		events += each.WatchEventCount()
		for _, operation := range each.KeyValue {
			request, failure := operation.Input.(model.EtcdRequest), operation.Output.(model.MaybeEtcdResponse).Error
			// The checks drop failed reads, so a kind of read that is not served would pass.
			require.NotContains(t, failure, "Unimplemented")
			if failure != "" && !request.IsRead() {
				unknown++
			}
		}
	}
	t.Logf("history: %d calls, %d writes of unknown outcome, %d revisions, %d events", calls, unknown, revision, events)
	require.NotZero(t, unknown, "the faults cut no write short")
}
