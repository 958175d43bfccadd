apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [settings.yaml, network.yaml, workers.yaml, scaling.yaml]
images:
  # Name the image that you built from the Dockerfile and pushed.
  - {name: siftline, newName: siftline, newTag: "0.3.0"}
