import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.TimeUnit.SECONDS;

import io.etcd.jetcd.ByteSequence;
import io.etcd.jetcd.Client;
import io.etcd.jetcd.Election;
import io.etcd.jetcd.KeyValue;
import io.etcd.jetcd.election.LeaderResponse;
import io.etcd.jetcd.election.NoLeaderException;
import io.etcd.jetcd.election.NotLeaderException;
import io.etcd.jetcd.op.Cmp;
import io.etcd.jetcd.op.CmpTarget;
import io.etcd.jetcd.op.Op;
import io.etcd.jetcd.options.DeleteOption;
import io.etcd.jetcd.options.GetOption;
import io.etcd.jetcd.options.PutOption;
import io.etcd.jetcd.options.WatchOption;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.LinkedBlockingQueue;

/** Drives jetcd against the two or more endpoints in its arguments, and prints the name of each part that passed. */
public class Driver {
  static final int PATIENCE_SECONDS = 90;
  static final GetOption PREFIX = GetOption.builder().isPrefix(true).build();

  public static void main(String[] endpoints) {
    // The two clients use different servers.
    try (var first = Client.builder().endpoints(endpoints[0]).build();
        var second = Client.builder().endpoints(endpoints[1]).build()) {
      keysAndWatches(first, second);
      System.out.println("keys and watches");
      locks(first, second);
      System.out.println("locks");
      elections(first, second);
      System.out.println("elections");
    } catch (Throwable error) {
      error.printStackTrace();
      System.exit(1);
    }
    System.exit(0);
  }

  static void keysAndWatches(Client first, Client second) throws Exception {
    var keys = first.getKVClient();
    long start = await(keys.put(bytes("keys/a"), bytes("1"))).getHeader().getRevision();
    var events = new LinkedBlockingQueue<String>();
    var fromStart = WatchOption.builder().isPrefix(true).withRevision(start).build();
    var watch = second.getWatchClient().watch(bytes("keys/"), fromStart, response ->
        response.getEvents().forEach(event -> events.add(event.getEventType() + " " + text(event.getKeyValue()))));

    long lease = lease(first);
    var unchanged = new Cmp(bytes("keys/a"), Cmp.Op.EQUAL, CmpTarget.modRevision(start));
    var replace = Op.put(bytes("keys/a"), bytes("2"), PutOption.DEFAULT);
    var add = Op.put(bytes("keys/b"), bytes("3"), PutOption.builder().withLeaseId(lease).build());
    expect(true, await(keys.txn().If(unchanged).Then(replace, add).commit()).isSucceeded());
    expect(false, await(keys.txn().If(unchanged).Then(replace).commit()).isSucceeded());
    var listed = await(second.getKVClient().get(bytes("keys/"), PREFIX)).getKvs();
    expect(List.of("keys/a=2", "keys/b=3"), listed.stream().map(Driver::text).toList());
    var old = await(keys.get(bytes("keys/a"), GetOption.builder().withRevision(start).build()));
    expect("keys/a=1", text(old.getKvs().get(0)));

    expect(600L, await(second.getLeaseClient().keepAliveOnce(lease)).getTTL());
    await(first.getLeaseClient().revoke(lease));
    expect(1L, await(keys.delete(bytes("keys/"), DeleteOption.builder().isPrefix(true).build())).getDeleted());
    for (var event : List.of("PUT keys/a=1", "PUT keys/a=2", "PUT keys/b=3", "DELETE keys/b=", "DELETE keys/a=")) {
      expect(event, next(events));
    }
    watch.close();
  }

  static void locks(Client first, Client second) throws Exception {
    var held = await(first.getLockClient().lock(bytes("lock"), lease(first))).getKey();
    long secondLease = lease(second);
    var waiting = second.getLockClient().lock(bytes("lock"), secondLease);
    untilQueued(first, "lock/", 2);
    var last = first.getLockClient().lock(bytes("lock"), lease(first));
    untilQueued(first, "lock/", 3);
    expect(false, waiting.isDone());

    await(first.getLockClient().unlock(held));
    expect("lock/" + Long.toHexString(secondLease), await(waiting).getKey().toString(UTF_8));
    untilQueued(first, "lock/", 2);
    expect(false, last.isDone());
    await(first.getLeaseClient().revoke(secondLease));
    await(first.getLockClient().unlock(await(last).getKey()));
    untilQueued(first, "lock/", 0);
  }

  static void elections(Client first, Client second) throws Exception {
    var seat = bytes("seat");
    Election here = first.getElectionClient();
    Election there = second.getElectionClient();
    expectFailure(NoLeaderException.class, here.leader(seat));
    var leader = await(here.campaign(seat, lease(first), bytes("first"))).getLeader();
    var observed = new LinkedBlockingQueue<String>();
    there.observe(seat, new Election.Listener() {
      public void onNext(LeaderResponse response) {
        observed.add(response.getKv().getValue().toString(UTF_8));
      }

      public void onError(Throwable error) {
        observed.add(error.toString());
      }

      public void onCompleted() {
        observed.add("the end");
      }
    });
    expect("first", next(observed));

    var rival = there.campaign(seat, lease(second), bytes("second"));
    untilQueued(first, "seat/", 2);
    await(here.proclaim(leader, bytes("still first")));
    expect("still first", next(observed));
    expect(bytes("still first"), await(there.leader(seat)).getKv().getValue());
    expect(false, rival.isDone());

    await(here.resign(leader));
    var successor = await(rival).getLeader();
    expect("second", next(observed));
    expectFailure(NotLeaderException.class, here.proclaim(leader, bytes("too late")));
    await(there.resign(successor));
    expectFailure(NoLeaderException.class, here.leader(seat));
  }

  static long lease(Client client) throws Exception {
    return await(client.getLeaseClient().grant(600)).getID();
  }

  static void untilQueued(Client client, String prefix, long count) throws Exception {
    for (int tries = 0; await(client.getKVClient().get(bytes(prefix), PREFIX)).getCount() != count; tries++) {
      if (tries > PATIENCE_SECONDS * 50) throw new AssertionError(prefix + " never had " + count + " keys");
      Thread.sleep(20);
    }
  }

  static void expect(Object expected, Object actual) {
    if (!Objects.equals(expected, actual)) throw new AssertionError("expected " + expected + ", but got " + actual);
  }

  static void expectFailure(Class<?> expected, CompletableFuture<?> call) throws Exception {
    try {
      expect(expected, await(call));
    } catch (ExecutionException error) {
      if (!expected.isInstance(error.getCause())) throw error;
    }
  }

  static <T> T await(CompletableFuture<T> call) throws Exception {
    return call.get(PATIENCE_SECONDS, SECONDS);
  }

  static String next(BlockingQueue<String> queue) throws InterruptedException {
    return queue.poll(PATIENCE_SECONDS, SECONDS);
  }

  static ByteSequence bytes(String text) {
    return ByteSequence.from(text, UTF_8);
  }

  static String text(KeyValue entry) {
    return entry.getKey().toString(UTF_8) + "=" + entry.getValue().toString(UTF_8);
  }
}
