"""Ordinary work with python3-etcd3. Arguments: the client ports of two learners on this machine.

It prints "holding" once it holds a lock, a seat and a watch, and goes on when the key /py/go exists.
"""
import queue
import sys
import threading
import time

import etcd3

first, second = (etcd3.client('127.0.0.1', int(port), timeout=30) for port in sys.argv[1:3])


def campaign(client, name):
    """The library has no elections, so its users build them from a lease and a transaction."""
    lease = client.lease(60)
    compare = [client.transactions.create('/py/leader') == 0]
    won, _ = client.transaction(compare, [client.transactions.put('/py/leader', name, lease)], [])
    return lease if won else None


first.put('/py/keys/a', '1')
first.put('/py/keys/b', b'\x00\xff')
assert [value for value, _ in second.get_prefix('/py/keys/', sort_order='descend')] == [b'\x00\xff', b'1']
assert second.replace('/py/keys/a', '1', '2') and not first.replace('/py/keys/a', '1', '3')
assert first.put_if_not_exists('/py/keys/c', '3') and not second.put_if_not_exists('/py/keys/c', '4')
assert second.delete_prefix('/py/keys/').deleted == 3
assert first.status().leader.name in [member.name for member in second.members]
assert list(first.list_alarms()) == []

lock = first.lock('py', ttl=60)
rival = second.lock('py', ttl=60)
assert lock.acquire(timeout=0) and not rival.acquire(timeout=0)
seat = campaign(first, 'first')
assert seat is not None and campaign(second, 'second') is None
assert seat.keys == [b'/py/leader'] and 0 < seat.remaining_ttl <= seat.granted_ttl == 60

counted = queue.Queue()
second.add_watch_callback('/py/count', lambda response: [counted.put(event.value) for event in response.events])
vacated = threading.Event()
second.add_watch_callback('/py/leader', lambda response: vacated.set())

print('holding', flush=True)
count = 0
while second.get('/py/go')[0] is None:
    count += 1
    first.put('/py/count', str(count))
    assert lock.refresh()[0].TTL == 60
    time.sleep(0.01)
assert [int(counted.get(timeout=30)) for _ in range(count)] == list(range(1, count + 1))

assert lock.is_acquired() and not rival.acquire(timeout=0)
assert lock.release() and rival.acquire(timeout=0)
assert not vacated.is_set()
seat.revoke()
assert vacated.wait(30) and campaign(second, 'second') is not None
assert first.get('/py/leader')[0] == b'second'
print('done', flush=True)
