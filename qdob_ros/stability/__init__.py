"""The loop's transfer functions, and the stability test on them."""
