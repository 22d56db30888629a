"""Records of many jobs: joining, gaps in dB, storage and export. Nothing here simulates."""
