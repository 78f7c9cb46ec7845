"""What a packing's contacts allow."""
