apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: synod-proposer
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: proposer
spec:
  serviceName: synod-proposer
  replicas: 3
  selector:
    matchLabels:
      app.kubernetes.io/name: synod
      app.kubernetes.io/component: proposer
  template:
    metadata:
      labels:
        app.kubernetes.io/name: synod
        app.kubernetes.io/component: proposer
    spec:
      topologySpreadConstraints:
        # Only a preference, until the component zones makes it a limit.
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 2
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: &proposers
            matchLabels:
              app.kubernetes.io/name: synod
              app.kubernetes.io/component: proposer
        # With fewer nodes than minDomains, maxSkew is a plain limit for each node, which no new node can tighten.
        - topologyKey: kubernetes.io/hostname
          maxSkew: 2
          minDomains: 100000
          whenUnsatisfiable: DoNotSchedule
          labelSelector: *proposers
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm: { topologyKey: topology.kubernetes.io/zone, labelSelector: *proposers }
            - weight: 50
              podAffinityTerm: { topologyKey: kubernetes.io/hostname, labelSelector: *proposers }
      containers:
        - name: synod
          image: synod
          args: [proposer]
          envFrom:
            - configMapRef:
                name: synod-members
          env:
            # No cluster is founded until every pod has answered that it holds no data.
            - name: SYNOD_FOUNDING
              value: strict
            - name: NODE_OPTIONS
              value: --max-old-space-size=256
          resources:
            requests:
              cpu: 250m
              memory: 256Mi
            limits:
              memory: 512Mi
---
apiVersion: v1
kind: Service
metadata:
  name: synod-proposer
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: proposer
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: proposer
  ports:
    - name: peer
      port: 2380
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: synod-proposer
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: proposer
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: synod
      app.kubernetes.io/component: proposer
