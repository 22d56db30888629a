# Independent CN(0, 1) entries, drawn afresh for each block.
name: rayleigh
