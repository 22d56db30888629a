"""What every precoder stands on: factoring, tiles, pivoting, the certificate and the status."""
