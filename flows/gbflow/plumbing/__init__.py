"""How the flows meet Prefect: tasks, deployments, events and secrets."""
