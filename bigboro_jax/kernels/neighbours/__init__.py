"""Which disks a disk can meet, and for how long that stays true."""
