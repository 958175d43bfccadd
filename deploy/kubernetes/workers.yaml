# A worker's disk is a cache. Those with much state keep theirs, so that a restart need not read it all again.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: siftline-ingest
spec:
  replicas: 2
  strategy: {rollingUpdate: {maxUnavailable: 0, maxSurge: 1}}
  selector:
    matchLabels: {app: siftline, stage: ingest}
  template:
    metadata:
      labels: {app: siftline, stage: ingest}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400"}
    spec:
      terminationGracePeriodSeconds: 40
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      volumes: [{name: cache, emptyDir: {}}]
      containers:
        - name: ingest
          image: siftline
          args: [worker, ingest]
          envFrom: [configMapRef: {name: siftline}, secretRef: {name: siftline, optional: true}]
          ports: [{name: health, containerPort: 9400}]
          livenessProbe: {httpGet: {path: /healthz, port: health}, initialDelaySeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 2}
          # Mail servers are still sent here for a moment after the pod begins to stop.
          lifecycle: {preStop: {sleep: {seconds: 5}}}
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {memory: 2Gi}}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: cache, mountPath: /var/lib/siftline}]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: siftline-tokenize
spec:
  strategy: {rollingUpdate: {maxUnavailable: 0, maxSurge: 1}}
  selector:
    matchLabels: {app: siftline, stage: tokenize}
  template:
    metadata:
      labels: {app: siftline, stage: tokenize}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400"}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      volumes: [{name: cache, emptyDir: {}}]
      containers:
        - name: tokenize
          image: siftline
          args: [worker, tokenize]
          envFrom: [configMapRef: {name: siftline}, secretRef: {name: siftline, optional: true}]
          ports: [{name: health, containerPort: 9400}]
          livenessProbe: {httpGet: {path: /healthz, port: health}, initialDelaySeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 2}
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {memory: 2Gi}}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: cache, mountPath: /var/lib/siftline}]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: siftline-classify
spec:
  strategy: {rollingUpdate: {maxUnavailable: 0, maxSurge: 1}}
  selector:
    matchLabels: {app: siftline, stage: classify}
  template:
    metadata:
      labels: {app: siftline, stage: classify}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400"}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      volumes: [{name: cache, emptyDir: {}}]
      containers:
        - name: classify
          image: siftline
          args: [worker, classify]
          envFrom: [configMapRef: {name: siftline}, secretRef: {name: siftline, optional: true}]
          ports: [{name: health, containerPort: 9400}]
          livenessProbe: {httpGet: {path: /healthz, port: health}, initialDelaySeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 2}
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {memory: 1Gi}}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: cache, mountPath: /var/lib/siftline}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: siftline-learn
spec:
  replicas: 2
  podManagementPolicy: Parallel
  serviceName: siftline-workers
  selector:
    matchLabels: {app: siftline, stage: learn}
  template:
    metadata:
      labels: {app: siftline, stage: learn}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400"}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: learn
          image: siftline
          args: [worker, learn]
          envFrom: [configMapRef: {name: siftline}, secretRef: {name: siftline, optional: true}]
          ports: [{name: health, containerPort: 9400}]
          livenessProbe: {httpGet: {path: /healthz, port: health}, initialDelaySeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 2}
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {memory: 2Gi}}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: cache, mountPath: /var/lib/siftline}]
  volumeClaimTemplates:
    - metadata: {name: cache}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 20Gi}}}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: siftline-stats
spec:
  replicas: 2
  podManagementPolicy: Parallel
  serviceName: siftline-workers
  selector:
    matchLabels: {app: siftline, stage: stats}
  template:
    metadata:
      labels: {app: siftline, stage: stats}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400"}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: stats
          image: siftline
          args: [worker, stats]
          envFrom: [configMapRef: {name: siftline}, secretRef: {name: siftline, optional: true}]
          ports: [{name: health, containerPort: 9400}]
          livenessProbe: {httpGet: {path: /healthz, port: health}, initialDelaySeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 2}
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {memory: 1Gi}}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: cache, mountPath: /var/lib/siftline}]
  volumeClaimTemplates:
    - metadata: {name: cache}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 20Gi}}}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: siftline-console
spec:
  replicas: 1
  podManagementPolicy: Parallel
  serviceName: siftline-workers
  selector:
    matchLabels: {app: siftline, stage: console}
  template:
    metadata:
      labels: {app: siftline, stage: console}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400"}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: console
          image: siftline
          args: [worker, console]
          envFrom: [configMapRef: {name: siftline}, secretRef: {name: siftline, optional: true}]
          ports: [{name: health, containerPort: 9400}, {name: pages, containerPort: 11334}]
          livenessProbe: {httpGet: {path: /healthz, port: health}, initialDelaySeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 2}
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {memory: 2Gi}}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: cache, mountPath: /var/lib/siftline}]
  volumeClaimTemplates:
    - metadata: {name: cache}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 20Gi}}}
---
apiVersion: v1
kind: Service
metadata:
  name: siftline-workers
spec:
  clusterIP: None
  selector: {app: siftline}
  ports: [{name: health, port: 9400}]
---
apiVersion: v1
kind: Service
metadata:
  name: siftline-console
spec:
  selector: {app: siftline, stage: console}
  ports: [{name: pages, port: 11334}]
---
apiVersion: v1
kind: Service
metadata:
  name: siftline
spec:
  selector: {app: siftline, stage: ingest}
  ports:
    - {name: lmtp, port: 10023}
    - {name: milter, port: 11332}
    - {name: http, port: 11333}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: siftline-ingest
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: siftline, stage: ingest}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: siftline-tokenize
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: siftline, stage: tokenize}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: siftline-classify
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: siftline, stage: classify}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: siftline-learn
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: siftline, stage: learn}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: siftline-stats
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: siftline, stage: stats}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: siftline-console
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: siftline, stage: console}
