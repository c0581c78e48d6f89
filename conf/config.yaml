# bench/settings/schema.py lists every key with its default; docs/experiments.md explains them.
defaults:
  - schema
  - _self_
  - mlp: plain
  - ds: default
  - backend: threads
  - experiment: quick
