# Your own channels. Most files need only the path.
name: file
path: null          # A MATLAB, Octave, NumPy, HDF5, NetCDF or CSV file.
variable: null      # Which array in it, if there are several.
axes: null          # What each axis is, such as [user, antenna, block].
rows: null          # The rows of each matrix in a stacked CSV.
skip_columns: null  # How many of a CSV's first columns to leave out.
saved_by: null      # matlab or python, which show the axes of HDF5 and NetCDF in opposite orders.
skip_missing: false # Whether to leave out the blocks with an entry that is missing or not finite.
normalize: global   # global, user or none.
trajectory: null    # How many consecutive blocks make one independent draw. Unset: estimated.
