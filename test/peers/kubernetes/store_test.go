// Package kubernetes runs the storage layer of Kubernetes, and a real API server, on a cluster of the harness.
package kubernetes

import (
	"context"
	"errors"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/kubernetes"
	"go.uber.org/zap"
	"k8s.io/apimachinery/pkg/api/apitesting"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apiserver/pkg/apis/example"
	examplev1 "k8s.io/apiserver/pkg/apis/example/v1"
	"k8s.io/apiserver/pkg/storage"
	"k8s.io/apiserver/pkg/storage/cacher"
	"k8s.io/apiserver/pkg/storage/etcd3"
	"k8s.io/apiserver/pkg/storage/feature"
	storagetesting "k8s.io/apiserver/pkg/storage/testing"
	"k8s.io/apiserver/pkg/storage/value"
	"k8s.io/utils/clock"

	"synod/test/peers/harness"
)

const valuePrefix = "stored:"

var pods = schema.GroupResource{Resource: "pods"}

func newPod() runtime.Object     { return &example.Pod{} }
func newPodList() runtime.Object { return &example.PodList{} }

// store is the API server's store of pods, with the hooks that the exported tests ask for.
type store struct {
	storage.Interface
	client      *kubernetes.Client
	lists       *storagetesting.KubernetesRecorder
	reads       *storagetesting.KVRecorder
	codec       *breakableCodec
	prefixer    *storagetesting.PrefixTransformer
	transformer atomic.Pointer[value.Transformer]
}

// newStore deletes every key at the endpoint, and makes a store there.
func newStore(t *testing.T, endpoint string) *store {
	scheme := runtime.NewScheme()
	metav1.AddToGroupVersion(scheme, metav1.SchemeGroupVersion)
	require.NoError(t, errors.Join(example.AddToScheme(scheme), examplev1.AddToScheme(scheme)))
	client, err := kubernetes.New(clientv3.Config{Endpoints: []string{endpoint}, Logger: zap.NewNop()})
	require.NoError(t, err)
	t.Cleanup(func() { client.Close() })
	_, err = client.KV.Delete(t.Context(), "", clientv3.WithPrefix())
	require.NoError(t, err)

	s := &store{
		client:   client,
		lists:    storagetesting.NewKubernetesRecorder(client.Kubernetes),
		codec:    &breakableCodec{Codec: apitesting.TestCodec(serializer.NewCodecFactory(scheme), examplev1.SchemeGroupVersion)},
		prefixer: storagetesting.NewPrefixTransformer([]byte(valuePrefix), false),
	}
	s.reads = storagetesting.NewKVRecorder(client.KV, s.lists)
	client.KV, client.Kubernetes = s.reads, s.lists
	s.transformer.Store(new(value.Transformer(s.prefixer)))

	// What one test has learnt about the server must not reach the next.
	feature.DefaultFeatureSupportChecker = feature.NewDefaultFeatureSupportChecker()
	compactor := etcd3.NewCompactor(client.Client, 0, clock.RealClock{}, nil)
	t.Cleanup(compactor.Stop)
	leases := etcd3.NewDefaultLeaseManagerConfig()
	leases.ReuseDurationSeconds = 1
	versioner := storage.APIObjectVersioner{}
	inner, err := etcd3.New(client, compactor, s.codec, newPod, newPodList, "", "/pods/", pods, s, leases, etcd3.NewDefaultDecoder(s.codec, versioner), versioner)
	require.NoError(t, err)
	t.Cleanup(inner.Close)
	s.Interface = inner
	return s
}

// cached puts the watch cache in front of the store.
func (s *store) cached(t *testing.T) storage.Interface {
	cache, err := cacher.NewCacherFromConfig(cacher.Config{
		Storage: s, Versioner: s.Versioner(), Codec: s.codec, Clock: clock.RealClock{},
		GroupResource: pods, ResourcePrefix: "/pods/", NewFunc: newPod, NewListFunc: newPodList,
		KeyFunc:             func(pod runtime.Object) (string, error) { return storage.NamespaceKeyFunc("/pods/", pod) },
		GetAttrsFunc:        storage.DefaultNamespaceScopedAttr,
		EventsHistoryWindow: cacher.DefaultEventFreshDuration,
	})
	require.NoError(t, err)
	t.Cleanup(cache.Stop)
	require.NoError(t, cache.Wait(t.Context()))
	delegator := cacher.NewCacheDelegator(cache, s)
	t.Cleanup(delegator.Stop)
	return delegator
}

func (s *store) TransformFromStorage(ctx context.Context, data []byte, about value.Context) ([]byte, bool, error) {
	return (*s.transformer.Load()).TransformFromStorage(ctx, data, about)
}

func (s *store) TransformToStorage(ctx context.Context, data []byte, about value.Context) ([]byte, error) {
	return (*s.transformer.Load()).TransformToStorage(ctx, data, about)
}

func (s *store) UpdateTransformer(modify storagetesting.TransformerModifier) func() {
	before := s.transformer.Load()
	s.transformer.Store(new(modify(*before)))
	return func() { s.transformer.Store(before) }
}

func (s *store) UpdatePrefixTransformer(modify storagetesting.PrefixTransformerModifier) func() {
	return s.UpdateTransformer(func(value.Transformer) value.Transformer { return modify(new(*s.prefixer)) })
}

// breakTransformer makes stored values unreadable, or readable again.
func (s *store) breakTransformer(broken bool) {
	prefix := valuePrefix
	if broken {
		prefix = "another:"
	}
	s.transformer.Store(new(value.Transformer(storagetesting.NewPrefixTransformer([]byte(prefix), false))))
}

// corruption gives the error by which the store knows a corrupt object. Its type is private.
func corruption() error {
	transformer := etcd3.WithCorruptObjErrorHandlingTransformer(storagetesting.NewPrefixTransformer([]byte(valuePrefix), false))
	_, _, err := transformer.TransformFromStorage(context.Background(), nil, value.DefaultContext{})
	return err
}

func (s *store) increaseRevision(ctx context.Context, t *testing.T) int64 {
	response, err := s.client.KV.Put(ctx, "elsewhere", "")
	require.NoError(t, err)
	return response.Header.Revision
}

// compact compacts as an API server does, and waits until the store has heard of it.
func (s *store) compact(ctx context.Context, t *testing.T, resourceVersion string) {
	revision, err := strconv.ParseInt(resourceVersion, 10, 64)
	require.NoError(t, err)
	for version, compacted := int64(0), int64(-1); compacted != revision; {
		version, _, compacted, err = etcd3.Compact(ctx, s.client.Client, version, revision)
		require.NoError(t, err)
	}
	harness.Until(t, "the store knows of the compaction", func() bool { return s.CompactRevision() == revision })
}

// checkStored requires a pod under the key, with no resource version of its own.
func (s *store) checkStored(ctx context.Context, t *testing.T, key string) {
	response, err := s.client.KV.Get(ctx, key)
	require.NoError(t, err)
	require.Len(t, response.Kvs, 1)
	pod, err := runtime.Decode(s.codec, response.Kvs[0].Value[len(valuePrefix):])
	require.NoError(t, err)
	require.Empty(t, pod.(*example.Pod).ResourceVersion)
}

// checkDecoded requires that a list read no more objects than it had to, and no fewer.
func (s *store) checkDecoded(t *testing.T, _, objects uint64) {
	require.Equal(t, objects, s.prefixer.GetReadsAndReset())
}

func (s *store) keys(ctx context.Context) (keys []string, err error) {
	response, err := s.client.KV.Get(ctx, "/pods/", clientv3.WithPrefix(), clientv3.WithKeysOnly())
	if err != nil {
		return nil, err
	}
	for _, entry := range response.Kvs {
		keys = append(keys, string(entry.Key))
	}
	return keys, nil
}

type breakableCodec struct {
	runtime.Codec
	broken atomic.Bool
}

func (codec *breakableCodec) Decode(data []byte, kind *schema.GroupVersionKind, into runtime.Object) (runtime.Object, *schema.GroupVersionKind, error) {
	if codec.broken.Load() {
		return nil, nil, errors.New("the codec is broken")
	}
	return codec.Codec.Decode(data, kind, into)
}
