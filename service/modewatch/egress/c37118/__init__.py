"""Mode phasors as C37.118 streams, for a damping controller."""
