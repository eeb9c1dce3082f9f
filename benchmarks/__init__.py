"""Long studies of accuracy, inference, speed and robustness. Run each as `python -m benchmarks.NAME`."""
