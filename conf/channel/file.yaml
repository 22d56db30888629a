name: file
path: null
variable: null
axes: null  # Such as [user, antenna, block]
rows: null  # Of each matrix in a stacked CSV
normalize: global  # Or user, or none
trajectory: 1  # How many consecutive blocks are correlated
