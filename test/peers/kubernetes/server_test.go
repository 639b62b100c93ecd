package kubernetes

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"k8s.io/apiextensions-apiserver/test/integration/fixtures"
	"k8s.io/client-go/rest"
)

const storagePrefix = "/registry"

// apiServer stands for one API server after another, as a load balancer would, so that clients outlive each.
type apiServer struct {
	current atomic.Pointer[instance]
}

type instance struct {
	host      string
	transport http.RoundTripper
	alive     context.Context
	stop      func()
}

// start runs apiextensions-apiserver, with its watch cache, on all the endpoints.
func (server *apiServer) start(t *testing.T, endpoints []string) {
	t.Setenv("KUBE_INTEGRATION_ETCD_URL", strings.Join(endpoints, ","))
	tearDown, config, _, err := fixtures.StartDefaultServer(t, "--etcd-prefix", storagePrefix)
	require.NoError(t, err)
	transport, err := rest.TransportFor(config)
	require.NoError(t, err)
	address, err := url.Parse(config.Host)
	require.NoError(t, err)
	alive, cutCalls := context.WithCancel(context.Background())
	server.current.Store(&instance{address.Host, transport, alive, func() { cutCalls(); tearDown() }})
}

func (server *apiServer) stop() {
	if running := server.current.Swap(nil); running != nil {
		running.stop()
	}
}

// config is for clients of whichever server runs. Its host name is never looked up.
func (server *apiServer) config() *rest.Config {
	return &rest.Config{Host: "https://api.invalid", Transport: server, QPS: -1}
}

func (server *apiServer) RoundTrip(request *http.Request) (*http.Response, error) {
	running := server.current.Load()
	if running == nil {
		return nil, errors.New("no API server is running")
	}
	ctx, cancel := context.WithCancel(request.Context())
	context.AfterFunc(running.alive, cancel)
	request = request.Clone(ctx)
	request.URL.Host, request.Host = running.host, running.host
	return running.transport.RoundTrip(request)
}
