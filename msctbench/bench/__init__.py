"""Metrics, the runner, MLflow tracking and studies."""
