"""What a worker serves on its HTTP port: metrics, health checks, the streams API and the dashboard."""
