"""What the machines do with the wind: their states before the wind model, and the mixture of those states after it."""
