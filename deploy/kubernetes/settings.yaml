apiVersion: v1
kind: ConfigMap
metadata:
  name: siftline
data:
  # KEDA connects from its own namespace, so give the full name, and have the brokers advertise full names too.
  SIFTLINE_BROKERS: "kafka.default.svc.cluster.local:9092"
  SIFTLINE_HEALTH: "0.0.0.0:9400"
  SIFTLINE_TELEMETRY_LOG_FORMAT: "json"
  SIFTLINE_DOORS_LMTP: "0.0.0.0:10023"
  SIFTLINE_DOORS_MILTER: "0.0.0.0:11332"
  SIFTLINE_DOORS_HTTP: "0.0.0.0:11333"
  SIFTLINE_DOORS_NEXT_HOP: "postfix:10025"
  SIFTLINE_CONSOLE_ADDRESS: "0.0.0.0:11334"
  SIFTLINE_CONSOLE_URL: "https://spam.example.org"
  # Your pods' network, in both. network.yaml lets only your mail servers and your ingress controller connect.
  SIFTLINE_DOORS_NETWORKS: "10.0.0.0/8"
  SIFTLINE_CONSOLE_PROXIES: "10.0.0.0/8"
  # Commands that read a whole topic copy it here. It is the only folder that a pod can write to.
  TMPDIR: /var/lib/siftline
---
apiVersion: batch/v1
kind: Job
metadata:
  name: siftline-topics
spec:
  ttlSecondsAfterFinished: 600
  template:
    metadata:
      labels: {app: siftline-topics}
    spec:
      restartPolicy: OnFailure
      enableServiceLinks: false
      automountServiceAccountToken: false
      containers:
        - name: topics
          image: siftline
          args: [topics, update, --apply]
          envFrom:
            - configMapRef: {name: siftline}
            - secretRef: {name: siftline, optional: true}
          volumeMounts: [{name: scratch, mountPath: /var/lib/siftline}]
      volumes: [{name: scratch, emptyDir: {}}]
