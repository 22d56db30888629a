# BER on a fine grid of SNRs, for gaps in dB, with two spare antennas.
K: 8
Mt: 10
snr: "0:2:30"
