"""The damping controller in closed loop, on the linear grid and on the non-linear one of `tops`."""
