"""What MLflow's UI is given: preset charts, and a summary run for each study."""
