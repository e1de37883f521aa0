"""What is known: history, directions, estimates under noise, the certificate. It imports `models` and below."""
