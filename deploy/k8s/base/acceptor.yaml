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
      # With fewer nodes than minDomains, maxSkew is a plain limit for each node, which no new node can tighten.
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 2
          minDomains: 100000
          whenUnsatisfiable: DoNotSchedule
          labelSelector: &acceptors
            matchLabels:
              app.kubernetes.io/name: synod
              app.kubernetes.io/component: acceptor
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
  # A pod becomes ready only after its peers have reached it by name.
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
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: synod
      app.kubernetes.io/component: acceptor
