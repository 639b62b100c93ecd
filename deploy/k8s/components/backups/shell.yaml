# Scale it to 1 to list, copy or restore the files, and back to 0, since the CronJob needs the same volume.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: synod-backups
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: backup
spec:
  replicas: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: synod
      app.kubernetes.io/component: backup-shell
  template:
    metadata:
      labels:
        app.kubernetes.io/name: synod
        app.kubernetes.io/component: backup-shell
    spec:
      terminationGracePeriodSeconds: 1
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: backup
          image: synod
          imagePullPolicy: IfNotPresent
          workingDir: /backups
          command: [sleep, infinity]
          envFrom:
            - configMapRef:
                name: synod-client
          env:
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
            # The second is for a learner that awaits a restore, to which the first does not lead.
            - name: SYNOD_ENDPOINTS
              value: synod.$(POD_NAMESPACE).svc:2379,synod-learner-0.$(POD_NAMESPACE).svc:2379
          resources:
            requests:
              cpu: 100m
              memory: 256Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: backups
              mountPath: /backups
            - { name: learner-tls, mountPath: /etc/synod/learner-tls, readOnly: true }
            - { name: root-password, mountPath: /etc/synod/root, readOnly: true }
      volumes:
        # These two are empty in a cluster without TLS or users.
        - { name: learner-tls, secret: { secretName: synod-learner-tls, optional: true } }
        - { name: root-password, secret: { secretName: synod-root, optional: true } }
        - name: backups
          persistentVolumeClaim:
            claimName: synod-backups
