"""Before a job's first block, look for errors that the usual sampler would seldom or never draw."""
