"""Which samples can be used: sound channels, free flight, one clock."""
