# Who may connect to what. Your cluster's network plugin must enforce NetworkPolicy.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: siftline
spec:
  podSelector:
    matchLabels: {app: siftline}
  policyTypes: [Ingress]
  ingress:
    # Metrics. Nothing else reaches a worker, but by the policies below.
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports: [{port: 9400}]
---
# Whoever reaches the listeners is believed, and can relay through the next hop.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: siftline-ingest
spec:
  podSelector:
    matchLabels: {app: siftline, stage: ingest}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {siftline-client: mail-server}
      ports: [{port: 10023}, {port: 11332}, {port: 11333}]
---
# Whoever reaches the console is believed about the visitor's address.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: siftline-console
spec:
  podSelector:
    matchLabels: {app: siftline, stage: console}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: ingress-nginx}
      ports: [{port: 11334}]
---
# Whoever can write to the topics can train the model and sign in as an operator. Select your brokers here, or delete this
# policy if they have ACLs.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: siftline-kafka
spec:
  podSelector:
    matchLabels: {app: kafka}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions: [{key: app, operator: In, values: [kafka, siftline, siftline-topics]}]
        - podSelector:
            matchLabels: {siftline-client: kafka}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: keda}
