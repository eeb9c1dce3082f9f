"""What corrections for simultaneity share: lags, the first stage, instruments, and the law of motion."""
