# Needs KEDA. It adds no more workers than the topic has partitions.
apiVersion: v1
kind: ConfigMap
metadata:
  name: siftline-keda
data:
  # "enable" or "disable".
  tls: disable
  # "none", "plaintext", "scram_sha256", "scram_sha512" or "oauthbearer".
  sasl: none
  # With oauthbearer, whose client id and secret are the username and password.
  oauthTokenEndpointUri: ""
---
# With TLS or SASL, make a Secret named siftline-keda. Its user needs Describe on the two topics and the two groups.
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: siftline-kafka
spec:
  configMapTargetRef:
    - {parameter: tls, name: siftline-keda, key: tls}
    - {parameter: sasl, name: siftline-keda, key: sasl}
    - {parameter: oauthTokenEndpointUri, name: siftline-keda, key: oauthTokenEndpointUri}
  secretTargetRef:
    - {parameter: username, name: siftline-keda, key: username}
    - {parameter: password, name: siftline-keda, key: password}
    - {parameter: ca, name: siftline-keda, key: ca}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: siftline-tokenize
spec:
  scaleTargetRef: {name: siftline-tokenize}
  minReplicaCount: 2
  triggers:
    - type: kafka
      authenticationRef: {name: siftline-kafka}
      metadata:
        bootstrapServersFromEnv: SIFTLINE_BROKERS
        consumerGroup: siftline.tokenize
        topic: siftline.mail
        offsetResetPolicy: earliest
        # Offsets are committed once a second, so a worker that keeps up shows about a second's mail as lag.
        lagThreshold: "3000"
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: siftline-classify
spec:
  scaleTargetRef: {name: siftline-classify}
  minReplicaCount: 2
  triggers:
    - type: kafka
      authenticationRef: {name: siftline-kafka}
      metadata:
        bootstrapServersFromEnv: SIFTLINE_BROKERS
        consumerGroup: siftline.classify
        topic: siftline.features
        offsetResetPolicy: earliest
        # Offsets are committed once a second, so a worker that keeps up shows about a second's mail as lag.
        lagThreshold: "3000"
