# A nightly job. The claim gramstore-data has the inputs and the store, and the image is built from the Dockerfile.
apiVersion: v1
kind: ConfigMap
metadata:
  name: gramstore-job
data:
  job.toml: |
    store = "/data/store"
    inputs = ["/data/text"]
    keep = 3

    [gates]
    max-shrink = "10%"
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: gramstore-rebuild
spec:
  schedule: "0 3 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      # The first rule that matches applies. A pod that matches none, such as one killed at its memory limit, counts
      # against backoffLimit.
      podFailurePolicy:
        rules:
          # A pod that was evicted or preempted is replaced without counting, and the run resumes.
          - action: Ignore
            onPodConditions:
              - {type: DisruptionTarget, status: "True"}
          # A run that failed by itself would fail again.
          - action: FailJob
            onExitCodes:
              operator: In
              values: [1, 2]
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            fsGroup: 10001
            # Otherwise each start changes every input's change time, and all of them are read again.
            fsGroupChangePolicy: OnRootMismatch
          containers:
            - name: gramstore
              image: gramstore:0.2.0
              args: [run, /etc/gramstore/job.toml]
              # A build takes half of the limit by default.
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {memory: 8Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
              volumeMounts:
                - {name: job, mountPath: /etc/gramstore, readOnly: true}
                - {name: data, mountPath: /data}
                - {name: tmp, mountPath: /tmp}
          volumes:
            - {name: job, configMap: {name: gramstore-job}}
            - {name: data, persistentVolumeClaim: {claimName: gramstore-data}}
            - {name: tmp, emptyDir: {}}
