package client

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/metadata"

	"synod/test/peers/harness"
)

// tokenLife is how long a hurried cluster keeps a token that nobody uses.
const tokenLife = 3 * time.Second

func TestWithAPassword(t *testing.T) {
	endpoints, ctx := harness.Ask(t, "renew/hurried"), t.Context()
	anonymous := harness.Connect(t, clientv3.Config{Endpoints: endpoints[:1]})
	for _, name := range []string{"root", "app"} {
		must(anonymous.RoleAdd(ctx, name))
		must(anonymous.UserAdd(ctx, name, name+"'s password"))
		must(anonymous.UserGrantRole(ctx, name, name))
	}
	must(anonymous.RoleGrantPermission(ctx, "app", "app/", "app0", clientv3.PermissionType(clientv3.PermReadWrite)))
	must(anonymous.AuthEnable(ctx))
	_, err := anonymous.Put(ctx, "app/key", "")
	require.ErrorIs(t, err, rpctypes.ErrUserEmpty)
	_, err = anonymous.Authenticate(ctx, "app", "a guess")
	require.ErrorIs(t, err, rpctypes.ErrAuthFailed)

	client := harness.Connect(t, clientv3.Config{Endpoints: endpoints, Username: "app", Password: "app's password"})
	first := must(client.Put(ctx, "app/key", "first")).Header.Revision
	watch := client.Watch(ctx, "app/key", clientv3.WithRev(first))
	seen := func() string {
		response := <-watch
		require.NoError(t, response.Err())
		require.Len(t, response.Events, 1)
		return string(response.Events[0].Kv.Value)
	}
	require.Equal(t, "first", seen())
	_, err = client.Put(ctx, "other/key", "")
	require.ErrorIs(t, err, rpctypes.ErrPermissionDenied)

	// A token that is younger than the client's has ended, so the client's has too.
	harness.Until(t, "tokens end", func() bool {
		token := must(anonymous.Authenticate(ctx, "app", "app's password")).Token
		time.Sleep(tokenLife + 2*time.Second)
		_, err := anonymous.Get(metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, token), "app/key")
		return err == rpctypes.ErrInvalidAuthToken
	})
	must(client.Put(ctx, "app/key", "renewed"))
	require.Equal(t, "renewed", seen())

	root := harness.Connect(t, clientv3.Config{Endpoints: endpoints, Username: "root", Password: "root's password"})
	must(root.RoleRevokePermission(ctx, "app", "app/", "app0"))
	_, err = client.Put(ctx, "app/key", "revoked")
	require.ErrorIs(t, err, rpctypes.ErrPermissionDenied)
}
