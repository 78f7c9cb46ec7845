"""Long runs that sample equilibrium."""
