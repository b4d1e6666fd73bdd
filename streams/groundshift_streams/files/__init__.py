"""Archive files: RINEX, SP3, CLK, Bias-SINEX, ANTEX, BLQ, SINEX, and plain tables."""
