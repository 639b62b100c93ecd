version: v2
modules:
  - path: proto
lint:
  use: [STANDARD]
  # etcd's names are fixed by its clients.
  ignore: [proto/etcd]
