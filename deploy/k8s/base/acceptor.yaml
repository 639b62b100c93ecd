apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: synod-acceptor
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: acceptor
spec:
  serviceName: synod-acceptor
  replicas: 5
  selector:
    matchLabels:
      app.kubernetes.io/name: synod
      app.kubernetes.io/component: acceptor
  template:
    metadata:
      labels:
        app.kubernetes.io/name: synod
        app.kubernetes.io/component: acceptor
    spec:
      topologySpreadConstraints:
        # Only a preference, until the component zones makes it a limit.
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 2
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: &acceptors
            matchLabels:
              app.kubernetes.io/name: synod
              app.kubernetes.io/component: acceptor
        # With fewer nodes than minDomains, maxSkew is a plain limit for each node, which no new node can tighten.
        - topologyKey: kubernetes.io/hostname
          maxSkew: 2
          minDomains: 100000
          whenUnsatisfiable: DoNotSchedule
          labelSelector: *acceptors
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm: { topologyKey: topology.kubernetes.io/zone, labelSelector: *acceptors }
            - weight: 50
              podAffinityTerm: { topologyKey: kubernetes.io/hostname, labelSelector: *acceptors }
      containers:
        - name: synod
          image: synod
          args: [acceptor, --data=/var/lib/synod/data]
          # The limits, the memory and the volume must fit each other: see docs/kubernetes.md.
          env:
            - name: SYNOD_LOG_LIMIT
              value: 4GiB
            - name: NODE_OPTIONS
              value: --max-old-space-size=256
          resources:
            requests:
              cpu: 250m
              memory: 256Mi
            limits:
              memory: 512Mi
          volumeMounts:
            - name: data
              mountPath: /var/lib/synod
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi
---
apiVersion: v1
kind: Service
metadata:
  name: synod-acceptor
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: acceptor
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: acceptor
  ports:
    - name: peer
      port: 2380
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: synod-acceptor
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: acceptor
spec:
  # A majority. Pods whose volumes cannot move stay down after their eviction, and one node may hold two of five.
  minAvailable: 51%
  selector:
    matchLabels:
      app.kubernetes.io/name: synod
      app.kubernetes.io/component: acceptor
