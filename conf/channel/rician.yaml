# A line of sight to each user, and scattering that is correlated along the array.
name: rician
k_factor_db: 6.0      # The line of sight's power over the scattered power.
min_angle_deg: -60.0  # Each user's angle from broadside is uniform between these two.
max_angle_deg: 60.0
correlation: 0.0      # The scattering at antennas i and j has this^|i - j|.
