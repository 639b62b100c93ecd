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
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: synod
              app.kubernetes.io/component: proposer
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: synod
              app.kubernetes.io/component: proposer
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
  # A pod becomes ready only after its peers have reached it by name.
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
