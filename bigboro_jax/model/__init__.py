"""What a run is made of, as plain data: disks, algorithms, random numbers."""
