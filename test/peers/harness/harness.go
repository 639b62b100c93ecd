// Package harness talks to the test in test/system/drivers that started this driver, and that owns the cluster.
package harness

import (
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

// Patience bounds every wait for a condition. It is long, since the machine may be busy.
const Patience = 90 * time.Second

// Survivable names the processes that a cluster can lose, one at a time, and go on serving.
var Survivable = []string{"leader", "server-0", "server-1", "voter"}

// Ask has the harness carry out an action, such as "kill/leader" or "heal". It returns the cluster's endpoints.
func Ask(t *testing.T, action string) []string {
	t.Helper()
	address := os.Getenv("HARNESS")
	require.NotEmpty(t, address, "run this driver through test/system/drivers")
	response, err := http.Post(address+"/"+action, "", nil)
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, response.StatusCode, "%s: %s", action, body)
	return strings.Split(string(body), ",")
}

// Connect gives a client that is closed after the test.
func Connect(t *testing.T, config clientv3.Config) *clientv3.Client {
	t.Helper()
	config.DialTimeout, config.Logger = Patience, zap.NewNop()
	client, err := clientv3.New(config)
	require.NoError(t, err)
	t.Cleanup(func() { client.Close() })
	return client
}

// Until waits for a condition.
func Until(t *testing.T, what string, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, Patience, 20*time.Millisecond, "waiting until %s", what)
}

// Advance waits until a counter has grown by so much.
func Advance(t *testing.T, what string, counter func() int64, by int64) {
	t.Helper()
	goal := counter() + by
	Until(t, what+" go on", func() bool { return counter() >= goal })
}

// KillInTurn kills each survivable process and brings it back. `work` must return once the driver has got further.
func KillInTurn(t *testing.T, work func()) {
	t.Helper()
	work()
	for _, victim := range Survivable {
		t.Log("killing", victim)
		Ask(t, "kill/"+victim)
		work()
		Ask(t, "heal")
		work()
	}
}
