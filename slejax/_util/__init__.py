"""What every layer needs: checks, keys, safe files, the cache and the machine."""
