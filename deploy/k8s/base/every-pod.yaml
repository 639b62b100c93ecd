# What the three roles have in common. This is merged into each StatefulSet.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: every-role
spec:
  # No pod is ready before its peers are up, so they must all start at once. Updates still go one pod at a time.
  podManagementPolicy: Parallel
  template:
    spec:
      automountServiceAccountToken: false
      # Kubernetes would add variables named after the Services, and SYNOD_* variables are settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      # The kernel shields a namespace's first process from signals sent inside it, so `synod chaos` could not kill it.
      shareProcessNamespace: true
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: synod
          imagePullPolicy: IfNotPresent
          env:
            - name: SYNOD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: SYNOD_PEER_LISTEN
              value: 0.0.0.0:2380
            - name: SYNOD_METRICS_LISTEN
              value: 0.0.0.0:2381
          ports:
            - name: peer
              containerPort: 2380
            - name: metrics
              containerPort: 2381
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # A slow disk blocks the event loop, which the default timeout of one second would take for death.
          startupProbe:
            httpGet:
              path: /livez
              port: metrics
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 600
          livenessProbe:
            httpGet:
              path: /livez
              port: metrics
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # A pod that has started is ready only once the next one can safely go.
          readinessProbe:
            httpGet:
              path: /readyz?rollout
              port: metrics
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 4
