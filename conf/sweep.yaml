# The keys of scripts/sweep.py. Edit them here, or set them as key=value; --help explains each.
# A key that is null is decided for each job.
K: null        # Users. Unset: a stored channel's own, else 8.
mod: qpsk      # Or bpsk, 8psk, 16qam, 32qam, 16apsk and so on, or the import path of your points.
R: 5           # Iterations or layers.
snr: "0:5:40"  # In dB: a number, a list, or "start:step:stop" in quotes.

Mt: null  # Antennas. Unset: a stored channel's own, else K.
# Names or import paths. A text, so that your own file may put a list or a dictionary in its place.
precoders: zf, sle_sub, sle_net, sle_cf, ci_cf, ci_opt
metrics: null  # Further numbers to average, such as [papr, my_file.my_metric].
weights: null  # Files of weights. Unset: networks are trained for each job.
training: null  # How, such as {steps: 800, loss: ser}, or the same under a network's label.

# The link.
channel: geometric  # Or rayleigh, rician or file: see channel/. Or the import path of your function.
rescale: null       # slot, or block: one gain for a whole block. Unset: block only with pilots or dfrc.
transmitter: ideal  # Or per_antenna, constant_envelope or one_bit.
csi_error: 0.0
pilots: 0           # Slots from which the users learn their gains. With 0 they are told.
path_loss_db: 0.0   # A number, or one for each user.

# The estimate.
estimator: auto     # Or count or importance.
blocks: null
slots: null
target_width: null  # Of the interval, over the rate. Unset: 0.2 for importance.
max_blocks: null
seed: 0
precision: null     # float64 or float32.
progress: true
