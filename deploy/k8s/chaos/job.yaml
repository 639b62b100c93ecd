apiVersion: batch/v1
kind: Job
metadata:
  name: synod-chaos
spec:
  # A second attempt that passed would hide a violation.
  backoffLimit: 0
  # The longest SYNOD_DURATION, and time for the last recovery and the check. A Job that is cut short checks nothing.
  activeDeadlineSeconds: 9000
  template:
    metadata:
      labels:
        app.kubernetes.io/name: synod
        app.kubernetes.io/component: chaos
    spec:
      restartPolicy: Never
      serviceAccountName: synod-chaos
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: chaos
          image: synod
          imagePullPolicy: IfNotPresent
          # Files cannot be copied from a pod that has ended, so the report goes into the log, as its last line.
          command:
            - sh
            - -c
            - |
              trap 'kill $!; wait $!; exit $?' TERM
              synod chaos --target kubernetes --report /tmp/report.html &
              wait $!
              status=$?
              [ -f /tmp/report.html ] && echo "report: `gzip -c /tmp/report.html | base64 -w0`"
              exit $status
          envFrom:
            - configMapRef:
                name: synod-client
          env:
            - name: SYNOD_NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
            - name: SYNOD_ENDPOINTS
              value: synod.$(SYNOD_NAMESPACE).svc:2379
            - name: SYNOD_DURATION
              value: 5m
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
            - name: tmp
              mountPath: /tmp
            - { name: learner-tls, mountPath: /etc/synod/learner-tls, readOnly: true }
            - { name: root-password, mountPath: /etc/synod/root, readOnly: true }
      volumes:
        # These two are empty in a cluster without TLS or users.
        - { name: learner-tls, secret: { secretName: synod-learner-tls, optional: true } }
        - { name: root-password, secret: { secretName: synod-root, optional: true } }
        - name: tmp
          emptyDir: {}
