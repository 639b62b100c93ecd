"""Calls synod.v1 through stubs generated from the shipped protos. Usage: python-grpc.py HOST:PORT"""
import json
import queue
import sys
import uuid

import grpc
from synod.v1 import cluster_pb2, cluster_pb2_grpc, command_pb2, command_pb2_grpc
from synod.v1 import log_pb2, log_pb2_grpc, register_pb2, register_pb2_grpc

channel = grpc.insecure_channel(sys.argv[1], options=[("grpc.enable_http_proxy", 0)])
logs = log_pb2_grpc.LogServiceStub(channel)
seen = {}

seen["offset"] = logs.Append(log_pb2.AppendRequest(log="events", values=[b"a", b"b"])).offset
try:
    logs.Append(log_pb2.AppendRequest(log="events", values=[b"x"], expected_offset=0))
except grpc.RpcError as error:
    seen["conflict"] = [error.code().name, dict(error.trailing_metadata())["synod-next-offset"]]

# The same batch twice on the pipelined stream: it applies once, and both get the first answer.
batches = queue.Queue()
replies = command_pb2_grpc.CommandServiceStub(channel).Submit(iter(batches.get, None))
append = command_pb2.Command(append=log_pb2.AppendRequest(log="events", values=[b"c"]))
since = next(replies).opening.applied_slot
batch = command_pb2.SubmitRequest(client=uuid.uuid4().hex, since=since, sequence=1, commands=[append])
seen["streamed"] = []
for _ in range(2):
    batches.put(batch)
    seen["streamed"].append(next(replies).results[0].append.offset)
batches.put(None)

seen["values"] = [value.decode() for value in logs.ReadLog(log_pb2.ReadLogRequest(log="events")).values]
follow = logs.Follow(log_pb2.FollowRequest(log="events", offset=2))
seen["followed"] = next(value.decode() for page in follow for value in page.values)
follow.cancel()

registers = register_pb2_grpc.RegisterServiceStub(channel)
seen["won"] = [registers.Write(register_pb2.WriteRequest(name="r", value=value)).won for value in (b"1", b"2")]
seen["leader"] = cluster_pb2_grpc.ClusterServiceStub(channel).Status(cluster_pb2.StatusRequest()).leader
print(json.dumps(seen))
