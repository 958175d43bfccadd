# Needs KEDA. It adds no more workers than the topic has partitions.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: siftline-tokenize
spec:
  scaleTargetRef: {name: siftline-tokenize}
  minReplicaCount: 2
  triggers:
    - type: kafka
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
      metadata:
        bootstrapServersFromEnv: SIFTLINE_BROKERS
        consumerGroup: siftline.classify
        topic: siftline.features
        offsetResetPolicy: earliest
        # Offsets are committed once a second, so a worker that keeps up shows about a second's mail as lag.
        lagThreshold: "3000"
