"""Methods for the free swing after a disturbance: a sum of damped sinusoids."""
