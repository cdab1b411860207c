"""The trained model. It ships inside MLflow models, so it imports little."""
